use super::*;

fn entry(first_record: u64, offset: u64) -> IndexEntry {
    IndexEntry { first_record: first_record.into(), offset: offset.into() }
}

#[test]
fn a_block_of_over_4_gib_does_not_pass_for_a_small_one() {
    let entries = [entry(0, 4096), entry(1, 4096 + (1 << 32) + 32)];
    assert_eq!(entry_at(&entries, 0, 2, u64::MAX, 0, 0).size_hint, u32::MAX);
}

#[test]
fn an_offset_is_estimated_by_proportion_and_from_damaged_entries_too() {
    let node = |first_record| entry_at(&[entry(first_record, 10_000), entry(100, 14_000)], 0, 200, 20_000, 0, 1);
    assert_eq!(node(0).estimate_offset(75), 9000);
    assert_eq!(node(1 << 63).estimate_offset(175), 10_000);
}
