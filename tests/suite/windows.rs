//! What only Windows does: drives, locked files, device names and consoles. `scripts/test-windows` runs these under Wine.

use std::fs::File;
use std::os::windows::fs::OpenOptionsExt;
use std::os::windows::io::AsRawHandle;
use std::os::windows::process::CommandExt;
use std::process::Command;
use std::time::{Duration, Instant};

use windows_sys::Win32::Storage::FileSystem::FILE_SHARE_READ;
use windows_sys::Win32::System::Console::{
    COORD, INPUT_RECORD, KEY_EVENT, ReadConsoleOutputCharacterW, SetConsoleCP, SetConsoleOutputCP,
    WriteConsoleInputW,
};
use windows_sys::Win32::System::Threading::CREATE_NO_WINDOW;

use crate::support::{Folder, Outcome};

const TABLE: &str = "id,a\r\nZoë,x\r\nЖанна,x\r\n";
const PAIRS: &str = "left_id,right_id\nZoë,Жанна\n";

fn job() -> Folder {
    Folder::with(&[("t.csv", TABLE), ("r", "same: t.a = s.a\r\n")])
}

#[test]
fn paths_may_have_drives_spaces_other_scripts_and_either_slash() {
    let folder = job();
    folder.write("Мои данные/顧客 2024 [old].csv", TABLE);
    let inside = folder.path().join("Мои данные");
    let whole = inside.to_str().unwrap();
    assert_eq!(&whole[1..3], ":\\");
    let verbatim = inside.canonicalize().unwrap().join("顧客 2024 [old].csv");
    for table in [
        format!("{whole}\\顧客 2024 [old].csv"),
        format!("{whole}\\顧客 2024 [old].csv").replace('\\', "/"),
        format!("{whole}\\*.csv"),
        format!("{whole}\\"),
        "мои данные\\*.CSV".to_owned(),
        verbatim.to_str().unwrap().to_owned(),
    ] {
        let out = folder.path().join("résultat 結果.csv");
        let outcome = Outcome::of(folder.command("block --rules r -o").arg(&out).arg(&table));
        assert_eq!(
            (outcome.status, &*folder.read("résultat 結果.csv")),
            (0, PAIRS),
            "{table}: {}",
            outcome.err
        );
    }
}

#[test]
fn a_name_in_other_letter_case_is_the_same_file() {
    assert!(job().refusal("block t.csv --rules r -o T.CSV").contains("would overwrite"));
    assert!(job().refusal("block t.csv --rules r -o out.csv --stats OUT.csv").contains("would overwrite"));
}

#[test]
fn a_result_whose_file_is_open_elsewhere_is_kept_beside_it() {
    let folder = job();
    folder.write("out.csv", "old");
    // Excel opens a file so.
    let _open =
        File::options().read(true).share_mode(FILE_SHARE_READ).open(folder.path().join("out.csv")).unwrap();
    for kept in ["out.new.csv", "out.new2.csv"] {
        let outcome = folder.run("block t.csv --rules r -o out.csv --stats s.json");
        assert!(outcome.status == 1 && outcome.err.contains(kept), "{outcome:?}");
        assert_eq!([folder.read(kept), folder.read("out.csv")], [PAIRS, "old"]);
    }
    assert_eq!(folder.names(), ["out.csv", "out.new.csv", "out.new2.csv", "r", "s.json", "t.csv"]);
}

#[test]
fn a_table_that_is_open_elsewhere_can_be_read() {
    let folder = job();
    let _open =
        File::options().write(true).share_mode(FILE_SHARE_READ).open(folder.path().join("t.csv")).unwrap();
    assert_eq!(folder.out("block t.csv --rules r"), PAIRS);
}

#[test]
fn nul_takes_any_output() {
    let folder = job();
    for flags in ["-o NUL", "-o nul --stats NUL", r"-o \\.\NUL"] {
        assert_eq!(folder.out(&format!("block t.csv --rules r {flags}")), "");
    }
    assert_eq!(folder.names(), ["r", "t.csv"]);
}

/// A console of this process's own, with the code page of an American machine.
struct Console {
    keyboard: File,
    screen: File,
}

impl Console {
    /// The first call runs the calling test again, in a process that has a new console, and gives `None`.
    fn of_its_own() -> Option<Self> {
        const INSIDE: &str = "HYPERBLOCKER_TEST_CONSOLE";
        if std::env::var_os(INSIDE).is_none() {
            let mut itself = Command::new(std::env::current_exe().unwrap());
            itself.args(["--exact", std::thread::current().name().unwrap()]);
            let outcome = Outcome::of(itself.env(INSIDE, "1").creation_flags(CREATE_NO_WINDOW));
            assert!(outcome.out.contains("1 passed"), "{}", outcome.out);
            return None;
        }
        // SAFETY: the calls take only numbers.
        assert!(unsafe { SetConsoleCP(437) != 0 && SetConsoleOutputCP(437) != 0 });
        let [keyboard, screen] =
            ["CONIN$", "CONOUT$"].map(|name| File::options().read(true).write(true).open(name).unwrap());
        Some(Self { keyboard, screen })
    }

    fn start(&self, mut command: Command) -> std::process::Child {
        let [keyboard, out, err] =
            [&self.keyboard, &self.screen, &self.screen].map(|file| file.try_clone().unwrap());
        command.stdin(keyboard).stdout(out).stderr(err).spawn().unwrap()
    }

    fn shown(&self) -> String {
        let mut cells = [0; 16_000];
        let mut count = 0;
        let screen = self.screen.as_raw_handle();
        // SAFETY: the handle is open, and the buffer has room for the cells that are asked for.
        unsafe {
            ReadConsoleOutputCharacterW(screen, cells.as_mut_ptr(), 16_000, COORD { X: 0, Y: 0 }, &mut count)
        };
        String::from_utf16_lossy(&cells[..count as usize])
    }

    fn press(&self, key: u8) {
        let mut record = INPUT_RECORD { EventType: KEY_EVENT as u16, ..Default::default() };
        record.Event.KeyEvent.bKeyDown = 1;
        record.Event.KeyEvent.wRepeatCount = 1;
        record.Event.KeyEvent.wVirtualKeyCode = key.to_ascii_uppercase().into();
        record.Event.KeyEvent.uChar.UnicodeChar = key.into();
        // SAFETY: the handle is open, and the call reads one record.
        assert_ne!(unsafe { WriteConsoleInputW(self.keyboard.as_raw_handle(), &record, 1, &mut 0) }, 0);
    }
}

#[test]
fn a_console_shows_every_script_whatever_its_code_page() {
    let Some(console) = Console::of_its_own() else { return };
    let folder = job();
    assert!(console.start(folder.command("block t.csv --rules r")).wait().unwrap().success());
    assert!(!console.start(folder.command("block Ж.csv --rules r")).wait().unwrap().success());
    let shown = console.shown();
    assert!(shown.contains("Zoë,Жанна") && shown.contains("error: Ж.csv"), "{}", shown.trim_end());
    assert_eq!(folder.out("block t.csv --rules r"), PAIRS, "a pipe gets UTF-8");
}

#[test]
fn in_a_console_each_answer_is_one_key() {
    let Some(console) = Console::of_its_own() else { return };
    let folder = Folder::products();
    let mut child = console.start(folder.command("label t.csv -o labels.csv"));
    b"ynbUq".iter().for_each(|&key| console.press(key));
    let start = Instant::now();
    while child.try_wait().unwrap().is_none() && start.elapsed() < Duration::from_secs(60) {
        std::thread::sleep(Duration::from_millis(50));
    }
    let _ = child.kill();
    assert!(child.wait().unwrap().success(), "{}", console.shown().trim_end());
    assert_eq!(
        String::from_iter(folder.read("labels.csv").lines().filter_map(|line| line.chars().last())),
        "l1?"
    );
}
