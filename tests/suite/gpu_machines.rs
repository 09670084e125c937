//! The ways in which real machines differ from one healthy device, each played by the simulator.

use hyperblocker::internal::{Shape, Variant};
use hyperblocker::{Answer, Backend, Blocker, Matching, Options, ReadOptions, Rules, Table};
use serde_json::Value;

use crate::gpu::{configurations, total};
use crate::properties::{check_all, seeds};
use crate::support::random::Job;
use crate::support::{Folder, Outcome, generated};

type Settings<'a> = &'a [(&'a str, &'a str)];

/// Two devices, unless the settings say otherwise. Each is named without `SIMULATED_GPU`.
fn on_simulator(mut command: std::process::Command, folder: &Folder, settings: Settings) -> (Outcome, Value) {
    let report = folder.path().join("report.json");
    let settings = settings.iter().map(|(name, value)| (format!("SIMULATED_GPU{name}"), value));
    let outcome =
        Outcome::of(command.env("SIMULATED_GPUS", "2").env("SIMULATED_GPU_REPORT", &report).envs(settings));
    let counts = std::fs::read(&report).map_or(Value::Null, |json| serde_json::from_slice(&json).unwrap());
    let _ = std::fs::remove_file(report);
    if !counts.is_null() {
        for never in ["leaked_bytes", "frees_in_flight", "spinning_waits"] {
            assert_eq!(total(&counts, never), 0, "{never}: {outcome:?}");
        }
    }
    (outcome, counts)
}

/// A job, and the pairs that the CPU gives for it.
struct Case(Folder, String);

impl Case {
    fn new(table: &str, rules: &str) -> Self {
        let folder = Folder::with(&[("t.csv", table), ("r", rules)]);
        let expected = folder.out("block t.csv --rules r --sorted --backend cpu");
        assert!(expected.lines().count() > 2);
        Self(folder, expected)
    }

    fn voters() -> Self {
        Self::new(&generated(Shape::Voters, 1200), include_str!("../../rules/voters.rules"))
    }

    fn run(&self, flags: &str, settings: Settings) -> (Outcome, Value) {
        on_simulator(
            self.0.command(&format!("block t.csv --rules r --sorted --backend cuda {flags}")),
            &self.0,
            settings,
        )
    }

    /// A run that must give the CPU's pairs: its standard error, and the simulator's counts.
    fn agrees(&self, flags: &str, settings: Settings) -> (String, Value) {
        let (outcome, counts) = self.run(flags, settings);
        assert!(outcome.out == self.1, "{settings:?}: {}", outcome.err);
        (outcome.err, counts)
    }
}

const UNCHECKED: &str = "--variant noCheck";
const CONFINED: (&str, &str) = ("_CONFINES_ERRORS", "1");

#[test]
#[ignore = "needs the simulator"]
fn without_a_driver_the_command_starts_and_says_what_is_missing() {
    let folder = Folder::products();
    let run = |arguments: &str| Outcome::of(folder.command(arguments).env_remove("LD_LIBRARY_PATH"));
    assert_eq!(
        run("block t.csv --rules r --sorted").out,
        folder.out("block t.csv --rules r --sorted --backend cuda")
    );
    let refused = run("block t.csv --rules r --backend cuda");
    assert!(
        refused.status == 2 && refused.err.contains("no NVIDIA driver was found (libcuda.so.1)"),
        "{refused:?}"
    );
    assert!(run("gpu-check -o report").status == 1 && folder.read("report").contains("no NVIDIA driver"));
    let (outcome, _) = Case::voters().run(UNCHECKED, &[("S", "0")]);
    assert!(outcome.status == 2 && outcome.err.contains("no CUDA device"), "{outcome:?}");
}

#[test]
#[ignore = "needs the simulator"]
fn a_corrupt_peer_copy_is_noticed_and_not_used() {
    let case = Case::voters();
    let (said, counts) = case.agrees(UNCHECKED, &[]);
    assert!(total(&counts, "peer_copies") > 0 && !said.contains("warning"), "{said}");
    assert_eq!(total(&case.agrees(UNCHECKED, &[("_PEER_ACCESS", "0")]).1, "peer_copies"), 0);
    for fault in ["peer:1", "peer:2"] {
        let (said, counts) = case.agrees(UNCHECKED, &[("S", "3"), ("_FAULT", fault)]);
        assert!(total(&counts, "faults") > 0 && said.contains("arrived corrupt"), "{said}");
    }
}

#[test]
#[ignore = "needs the simulator"]
fn unusable_devices_are_left_out_and_the_rest_keep_their_own_memory() {
    let settings = [
        ("S", "5"),
        ("_CAPABILITY", "61,80"),
        ("_BUSY", "0,1,0"),
        ("_MISCOMPUTES", "0,0,1,0"),
        ("_MEMORY", "9000000,9000000,9000000,150000,9000000"),
    ];
    let (said, counts) = Case::voters().agrees("--streams 1", &settings);
    for reason in [
        "GPU 0 (simulated GPU) has compute capability 6.1",
        "busy or unavailable",
        "(CUDA error 46)",
        "GPU 2 gave wrong pairs",
    ] {
        assert!(said.contains(reason), "{said}");
    }
    let peak = |device: usize| counts["devices"][device]["peak_memory"].as_u64().unwrap();
    assert!(peak(3) > 0 && peak(4) > 150_000, "{counts}");
    let (outcome, _) = Case::voters().run(UNCHECKED, &[("_MEMORY", "9000")]);
    assert!(outcome.status == 1 && outcome.err.contains("too few"), "{outcome:?}");
}

#[test]
#[ignore = "needs the simulator"]
fn each_context_is_made_once_and_only_the_kernels_in_use_are_compiled() {
    let case = Case::new(
        &generated(Shape::Voters, 200),
        "r: t.surname = s.surname and levenshtein(t.given, s.given) <= 1",
    );
    let (_, counts) = case.agrees("--gpus 1", &[]);
    let kernels = counts["devices"][0]["kernels"].as_object().unwrap();
    assert_eq!((total(&counts, "contexts"), total(&counts, "kernels_loaded")), (1, kernels.len() as u64));
    assert!(kernels.contains_key("verify_levenshtein") && !kernels.contains_key("verify_jaro_winkler"));
}

#[test]
#[ignore = "needs the simulator"]
fn a_failed_device_hands_its_work_to_the_other() {
    let case = Case::voters();
    // Code 810 is one that `cust` lacks, and 4242 one that no driver has yet.
    for fault in [
        "alloc:1@1",
        "alloc:4@0",
        "pinned:2@1",
        "launch:1@0",
        "launch:7:4242@1",
        "kernel:1@1",
        "kernel:23:810@0",
    ] {
        let (said, _) = case.agrees("--variant noCheck --result-pairs 16", &[("_FAULT", fault), CONFINED]);
        assert!(
            said.contains("warning: GPU ") && said.contains("the other GPUs take over"),
            "{fault}: {said}"
        );
        assert_eq!(said.contains("(CUDA error 4242)"), fault.contains("4242"), "{said}");
    }
}

#[test]
#[ignore = "needs the simulator"]
fn when_every_device_fails_the_old_output_stays() {
    let case = Case::voters();
    case.0.write("out.csv", "old");
    for fault in ["alloc:1", "pinned:1", "launch:1", "kernel:9"] {
        let (outcome, _) = case.run("--variant noCheck -o out.csv", &[("_FAULT", fault)]);
        assert!(
            outcome.status == 1
                && outcome.err.starts_with("error: GPU ")
                && outcome.err.contains("--backend cpu"),
            "{outcome:?}"
        );
        assert_eq!((case.0.read("out.csv"), case.0.names().len()), ("old".to_owned(), 3), "{fault}");
    }
}

#[test]
#[ignore = "needs the simulator"]
fn no_launch_outlasts_a_watchdog() {
    const WATCHDOG: u64 = 200_000;
    let rules = [
        "r: levenshtein(t.street, s.street) <= 1 and t.surname != s.surname",
        "r: rank(qgrams(t.street, 2), qgrams(s.street, 2)) <= 1",
    ];
    for (rule, rows) in rules.into_iter().zip([330, 1200]) {
        let settings = [("S", "1"), ("_PROCESSORS", "1"), ("_WATCHDOG", &*WATCHDOG.to_string())];
        let (said, counts) = Case::new(&generated(Shape::Voters, rows), rule)
            .agrees("--variant noCheck,noIndex --streams 1", &settings);
        let kernels = counts["devices"][0]["kernels"].as_object().unwrap();
        // In one launch, the busiest kernel would have been killed.
        assert!(
            kernels.values().any(|kernel| kernel["instructions"].as_u64() > Some(2 * WATCHDOG))
                && !said.contains("warning"),
            "{said}{counts}"
        );
    }
}

#[test]
#[ignore = "needs the simulator"]
fn a_block_is_kept_within_the_registers() {
    Case::voters().agrees("--variant noCheck --interval 1024", &[("_REGISTERS", "16384,32768")]);
}

#[test]
#[ignore = "needs the simulator"]
fn one_long_value_does_not_size_every_threads_scratch() {
    let short = format!("a\n{}", String::from_iter((0..150).map(|row| format!("name number {row}\n"))));
    let long = format!("{short}{0}x\n{0}y\n", "abc".repeat(3000));
    let [without, with] = [short, long].map(|table| {
        let (_, counts) = Case::new(&table, "r: damerau_levenshtein(t.a, s.a) <= 1")
            .agrees("--variant noCheck,noIndex --gpus 1 --streams 1", &[]);
        total(&counts, "peak_memory")
    });
    // Scratch for 9,000 characters would be 500 times as much.
    assert!(with <= 32 * without, "{with} bytes against {without}");
}

#[test]
#[ignore = "needs the simulator"]
fn the_simulator_runs_the_ptx_of_another_compiler() {
    let (case, ptx) = (Case::voters(), include_str!("../../ptx/kernels.ptx"));
    case.0.write("same.ptx", ptx);
    case.0.write("wrong.ptx", ptx.replace("popc.b32", "clz.b32"));
    case.agrees(UNCHECKED, &[("_PTX", "same.ptx")]);
    assert_eq!(case.run("--gpus 1", &[("_PTX", "wrong.ptx")]).0.status, 1);
}

#[test]
#[ignore = "needs the simulator"]
fn the_check_up_runs_every_kernel_and_reports_each_device() {
    let folder = Folder::with(&[]);
    let check = |settings: Settings| {
        let (outcome, counts) = on_simulator(folder.command("gpu-check --rows 1500"), &folder, settings);
        assert_eq!(outcome.out, folder.read("hyperblocker-gpu-check.txt"));
        (outcome, counts)
    };
    let (healthy, counts) = check(&[("_CAPABILITY", "80,52")]);
    assert!(
        healthy.status == 0 && healthy.out.contains("capability 5.2") && healthy.out.contains("vector rank"),
        "{healthy:?}"
    );
    let kernels = include_str!("../../ptx/kernels.ptx").matches(".entry ").count();
    assert_eq!(counts["devices"][0]["kernels"].as_object().unwrap().len(), kernels);
    let (faulty, _) = check(&[("S", "1"), ("_MISCOMPUTES", "1")]);
    assert!(faulty.status == 1 && faulty.out.contains("FAILED: GPU 0 gave wrong pairs"), "{faulty:?}");
}

/// The simulator is set up once for a process, so this test runs itself in another for each error.
#[test]
#[ignore = "needs the simulator"]
fn after_an_error_that_spoils_the_process_every_job_finishes_on_the_cpu_and_warns() {
    const MACHINE: &str = "HYPERBLOCKER_TEST_SPOILT";
    if std::env::var_os(MACHINE).is_none() {
        for fault in ["kernel:5@1", "kernel:9:702@0", "kernel:1:719"] {
            let mut itself = std::process::Command::new(std::env::current_exe().unwrap());
            itself.args(["--ignored", "spoils_the_process"]).env(MACHINE, "1");
            let (outcome, _) = on_simulator(itself, &Folder::with(&[]), &[("_FAULT", fault)]);
            assert!(outcome.out.contains("1 passed"), "{fault}: {}", outcome.out);
        }
        return;
    }
    let case = Case::voters();
    let table = Table::read(case.0.path().join("t.csv"), &ReadOptions::default()).unwrap();
    let rules = Rules::parse(&case.0.read("r")).unwrap();
    let mut options = Options::default();
    options.tuning.exec.start_up_factor = 0.0;
    Variant::NoCheck.apply(&mut options);
    for _ in 0..2 {
        let stats = Blocker::new(&rules, table.clone(), None, &options).unwrap().count().unwrap();
        assert_eq!(stats.pairs as usize, case.1.lines().count() - 1);
        assert!(stats.notes.concat().contains("until it is restarted"), "{:?}", stats.notes);
        assert!(stats.to_json().contains("cpu ("), "{}", stats.to_json());
    }
    let mut matching = Matching::default();
    matching.rules = Some(rules);
    let answer = Answer::dedupe(table, &matching, &options).unwrap();
    assert!(answer.notes().concat().contains("until it is restarted"), "{:?}", answer.notes());
}

/// The simulator is set up once for a process, so this test runs itself in another for each machine.
#[test]
#[ignore = "needs the simulator"]
fn random_rules_give_the_oracles_pairs_under_each_fault() {
    const MACHINE: &str = "HYPERBLOCKER_TEST_MACHINE";
    const UNLIKE: [(&str, &str); 5] = [
        ("S", "4"),
        ("_MEMORY", "4000000000,400000,2000000,90000"),
        ("_PROCESSORS", "8,1,3,2"),
        ("_REGISTERS", "65536,16384,32768"),
        ("_WATCHDOG", "0,0,400000,0"),
    ];
    let faults =
        ["", "peer:2", "alloc:7", "pinned:5", "launch:41", "launch:29:4242", "kernel:37", "kernel:11:702"];
    if let Ok(machine) = std::env::var(MACHINE) {
        let (first, configurations) = (machine.parse::<u64>().unwrap() << 20, configurations());
        let on_any = |seed: u64| {
            let mut options: Options = configurations[seed as usize % configurations.len()].clone();
            (options.backend, options.gpu.devices, options.tuning.exec.start_up_factor) =
                (Backend::Auto, None, 0.0);
            Variant::NoCheck.apply(&mut options);
            vec![options]
        };
        check_all(seeds(18), |seed| Job::new(first + seed, 30, 4), on_any);
        return check_all(seeds(18), |seed| Job::of_scan(first + seed, 150), on_any);
    }
    let machines =
        faults.iter().flat_map(|&fault| [&[("S", "1")][..], &UNLIKE].map(|devices| (fault, devices)));
    for (number, (fault, devices)) in machines.enumerate() {
        let mut itself = std::process::Command::new(std::env::current_exe().unwrap());
        itself.args(["--ignored", "under_each_fault"]).env(MACHINE, number.to_string());
        let (outcome, counts) =
            on_simulator(itself, &Folder::with(&[]), &[devices, &[("_FAULT", fault), CONFINED]].concat());
        assert!(outcome.out.contains("1 passed"), "{fault} on {devices:?}: {}", outcome.out);
        let can_strike = !fault.is_empty() && (devices.len() > 1 || !fault.starts_with("peer"));
        assert_eq!(
            (total(&counts, "faults") > 0, total(&counts, "launches") > 100),
            (can_strike, true),
            "{fault}"
        );
    }
}
