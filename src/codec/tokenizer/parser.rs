//! Cuts a bundle into blocks, and spells their records in codes.
//!
//! The bundle is shared out among several lanes, which take a step in turn so that their searches for tokens overlap.

use super::lane::{Ahead, Lane, Plan, Text};
use super::matcher::Matcher;
use crate::codec::BundleView;
use crate::codec::bundle::partition_range;
use crate::codec::kernel::Kernel;

const LANES: usize = 8;

/// One thread's working memory, and the last bundle that it parsed.
#[derive(Default)]
pub(in crate::codec) struct Parser {
    /// None until the first use.
    lanes: Vec<Lane>,
    /// The records, and room to read whole windows past their end.
    padded: Vec<u8>,
    kernel: Kernel,
}

impl Parser {
    pub(super) fn parse(&mut self, matcher: &Matcher, bundle: BundleView<'_>, plan: Plan) {
        let (content, origin) = (bundle.content(), bundle.start(0));
        self.lanes.resize_with(LANES, Lane::default);
        self.padded.clear();
        self.padded.extend_from_slice(content);
        self.padded.resize(content.len() + Text::PADDING, 0);
        let text = Text { bytes: &self.padded, bundle, origin, plan };

        let lane_count = (content.len() / plan.lane_bytes).clamp(1, LANES);
        let mut first = 0;
        for (index, lane) in self.lanes.iter_mut().enumerate() {
            let end_byte = content.len() * (index + 1) / lane_count;
            let end = partition_range(first..bundle.count, |record| bundle.start(record + 1) - origin <= end_byte);
            lane.start(&text, first..end);
            first = end;
        }
        let mut busy: Vec<&mut Lane> = self.lanes.iter_mut().filter(|lane| !lane.is_done()).collect();
        while !busy.is_empty() {
            match busy.len() {
                8.. => advance::<8>(self.kernel, &mut busy, matcher, &text),
                4.. => advance::<4>(self.kernel, &mut busy, matcher, &text),
                2.. => advance::<2>(self.kernel, &mut busy, matcher, &text),
                _ => advance::<1>(self.kernel, &mut busy, matcher, &text),
            }
            busy.retain(|lane| !lane.is_done());
            // Those that have most left go first, so that few steps are taken alone.
            busy.sort_by_key(|lane| std::cmp::Reverse(lane.records_left()));
        }
    }

    /// Of all the blocks, without their headers.
    pub fn stored_len(&self) -> usize {
        self.blocks().map(|block| block.stored_len()).sum()
    }

    /// In the order of their records.
    pub fn blocks(&self) -> impl Iterator<Item = super::ParsedBlock<'_>> {
        self.lanes.iter().flat_map(Lane::blocks)
    }
}

/// Advances the first `N` lanes until one of them is done.
fn advance<const N: usize>(kernel: Kernel, lanes: &mut [&mut Lane], matcher: &Matcher, text: &Text<'_>) {
    let Some(lanes) = lanes.first_chunk_mut::<N>() else { return };
    kernel.run(
        #[inline(always)]
        move || {
            let mut is_any_done = false;
            while !is_any_done {
                let windows: [&Ahead; N] = std::array::from_fn(|lane| text.window(lanes[lane].position()));
                let found = matcher.search(&windows);
                for ((lane, window), &found) in lanes.iter_mut().zip(&windows).zip(&found) {
                    let (code, len) = matcher.fit(found, window, lane.bytes_left());
                    is_any_done |= !lane.step(text, window, code, len);
                }
            }
        },
    );
}
