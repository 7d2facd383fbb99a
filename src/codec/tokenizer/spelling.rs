//! A token's bytes, held in place, since training makes and drops thousands of tokens in each round.

use std::ops::Deref;

use crate::codec::copies::MAX_TOKEN_BYTES;

/// They order as their bytes do.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Spelling {
    /// Zeros follow the token.
    pub padded: [u8; MAX_TOKEN_BYTES],
    len: u8,
}

impl Spelling {
    pub fn new(bytes: &[u8]) -> Self {
        Self { padded: [0; _], len: 0 }.followed_by(bytes)
    }

    /// The two must fit in a token.
    pub fn followed_by(mut self, bytes: &[u8]) -> Self {
        self.padded[self.len.into()..][..bytes.len()].copy_from_slice(bytes);
        self.len += bytes.len() as u8;
        self
    }
}

impl Deref for Spelling {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.padded[..self.len.into()]
    }
}
