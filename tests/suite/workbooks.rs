//! Results as Excel workbooks.

use rust_xlsxwriter::{ExcelDateTime, Format, Workbook};

use crate::support::Folder;

const ALL_ROWS: &str = "-e t.id=s.id --dedupe";

/// The XML of a workbook's sheet.
fn sheet(folder: &Folder, name: &str) -> String {
    let mut archive = zip::ZipArchive::new(std::fs::File::open(folder.path().join(name)).unwrap()).unwrap();
    std::io::read_to_string(archive.by_name("xl/worksheets/sheet1.xml").unwrap()).unwrap()
}

#[test]
fn text_stays_text_and_reads_back_the_same() {
    let cells = [
        "007",
        "12345678901234567890",
        "1.50",
        "1e5",
        "=1+1",
        "+44 20",
        "@a",
        "2024-03-01",
        "TRUE",
        " padded ",
        "\"a\nb\"",
        "\"a\r\nb\"",
        "a\tb",
        "\u{1}",
        "_x0041_",
        "<&>",
        "Zoë 李 😀",
        "",
        "#N/A",
        "'a",
    ];
    let table = format!(
        "id,cell\n{}",
        String::from_iter(cells.iter().enumerate().map(|(id, cell)| format!("0{id},{cell}\n")))
    );
    let folder = Folder::with(&[("t.csv", &table)]);
    folder.out(&format!("block t.csv {ALL_ROWS} -o a.xlsx"));
    assert_eq!(folder.out(&format!("block a.xlsx {ALL_ROWS}")), table);
    let xml = sheet(&folder, "a.xlsx");
    assert!(!xml.contains("<f>") && !xml.contains("<v>"), "{xml}");
    folder.out("dedupe t.csv -e t.id=s.id --format xlsx -o b --threads 1");
    assert_eq!(
        std::fs::read(folder.path().join("a.xlsx")).unwrap(),
        std::fs::read(folder.path().join("b")).unwrap()
    );
}

#[test]
fn a_workbook_gets_its_numbers_and_dates_back() {
    let folder = Folder::with(&[]);
    let mut workbook = Workbook::new();
    let page = workbook.add_worksheet();
    let day = Format::new().set_num_format("dd/mm/yyyy hh:mm");
    page.write_row(0, 0, ["id", "zip", "price", "joined", "active"]).unwrap();
    for (row, zip, price, joined) in
        [(1, "02134", 2.5, "2024-03-01"), (2, "10001", 123456789012.0, "2024-03-02 10:30:00")]
    {
        page.write(row, 0, row)
            .unwrap()
            .write(row, 1, zip)
            .unwrap()
            .write(row, 2, price)
            .unwrap()
            .write(row, 4, true)
            .unwrap();
        page.write_datetime_with_format(row, 3, ExcelDateTime::parse_from_str(joined).unwrap(), &day)
            .unwrap();
    }
    workbook.save(folder.path().join("in.xlsx")).unwrap();
    folder.out("dedupe in.xlsx -e t.id=s.id -o out.xlsx");
    let [before, after] = ["in", "out"].map(|name| folder.out(&format!("block {name}.xlsx {ALL_ROWS}")));
    assert_eq!(before, after);
    let xml = sheet(&folder, "out.xlsx");
    for part in [
        "<t>02134</t>",
        "<t>10001</t>",
        "<v>2.5</v>",
        "<v>123456789012</v>",
        "<v>45352</v>",
        "<v>45353.4375</v>",
        "t=\"b\"",
    ] {
        assert!(xml.contains(part), "{part}: {xml}");
    }
}

#[test]
fn pairs_clusters_and_links_can_be_workbooks() {
    let folder = Folder::products();
    for command in [
        "block t.csv --rules r --sorted --scores",
        "block t.csv --rules r --clusters --witness",
        "link t.csv t.csv --rules r",
    ] {
        folder.out(&format!("{command} -o out.xlsx"));
        let csv = folder.out(command);
        let first = csv.split(',').next().unwrap();
        folder.write("none", format!("none: missing(t.{first}) and t.{first} = s.{first}"));
        let read = folder.out("block out.xlsx --dedupe --rules none");
        assert_eq!(read.lines().count(), csv.lines().count());
        assert_eq!(read.lines().next(), csv.lines().next());
    }
}

#[test]
fn a_result_that_a_sheet_cannot_hold_is_refused_before_anything_is_written() {
    let folder = Folder::with(&[
        ("many.csv", &format!("a\n{}", "x\n".repeat((1 << 20) + 1))),
        ("long.csv", &format!("id,a\n1,{}\n", "😀".repeat(16_384))),
        ("out.xlsx", "earlier"),
    ]);
    for to in ["-o out.xlsx", "--format xlsx"] {
        let many = folder.refusal(&format!("block many.csv -e t.a=s.a --clusters {to}"));
        assert!(
            many.contains("a sheet holds 1,048,575 rows below its header")
                && many.contains("write CSV or Parquet"),
            "{many}"
        );
        assert!(
            folder
                .refusal(&format!("block long.csv {ALL_ROWS} {to}"))
                .contains("row 1 of the result has more in `a`")
        );
    }
    assert_eq!((folder.read("out.xlsx"), folder.names().len()), ("earlier".to_owned(), 3));
}
