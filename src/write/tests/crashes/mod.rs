//! The real writer on a simulated disk, with the power cut after every call that it makes.

mod oracle;
mod sabotage;
mod scenarios;
mod workload;

use sabotage::Sabotage;
use workload::{Tally, run_history};

use crate::storage::sim::Rules;

const PATH: &str = "/folder/log.capture";

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |value| value.parse().unwrap_or_else(|_| panic!("{name} must be a number")))
}

#[test]
fn no_crash_loses_a_commit() {
    run_histories(Rules::Unix);
}

#[test]
fn no_crash_loses_a_commit_under_windows_refusals() {
    run_histories(Rules::Windows);
}

/// `CRASH_STATES` sets the length of the run, and `CRASH_SEED` its first history.
fn run_histories(rules: Rules) {
    let (wanted, mut seed) = (setting("CRASH_STATES", 15_000), setting("CRASH_SEED", 0));
    let mut tally = Tally::default();
    while tally.crash_states < wanted {
        run_history(rules, seed, None, &mut tally).unwrap_or_else(|loss| panic!("CRASH_SEED={seed}: {loss}"));
        seed += 1;
    }
    println!("{tally:#?}");
    if wanted >= 15_000 {
        let Tally { kills, failed_calls, restarts, replacements, unknown_outcomes, token_histories, .. } = tally;
        let counts = [kills, failed_calls, restarts, replacements, unknown_outcomes, token_histories];
        assert!(!counts.contains(&0), "the workloads have lost a part of their reach");
    }
}

/// The histories are among those that pass unharmed above.
fn assert_is_caught(sabotage: Sabotage) {
    let loss = (1..20).find_map(|seed| run_history(Rules::Unix, seed, Some(sabotage), &mut Tally::default()).err());
    let loss = loss.expect("the simulation missed a broken protocol");
    println!("{sabotage:?}: {loss}");
    assert!(loss.contains("after a power cut"), "{loss}");
}

#[test]
fn the_simulation_catches_a_missing_data_sync() {
    assert_is_caught(Sabotage::NoDataSync);
}

#[test]
fn the_simulation_catches_a_missing_root_sync() {
    assert_is_caught(Sabotage::NoRootSync);
}

#[test]
fn the_simulation_catches_a_missing_folder_sync() {
    assert_is_caught(Sabotage::NoFolderSync);
}

#[test]
fn the_simulation_catches_a_broken_slot_rule() {
    assert_is_caught(Sabotage::OldestSlot);
}
