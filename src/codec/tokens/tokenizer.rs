//! Training and encoding, by the `onpair` crate. Its token numbers are mapped to the format's, which go by length.

use onpair::{Config, Dictionary as _, DictionaryView as _, MaxDictBits, Parser, Rows, Threshold};
use zerocopy::IntoBytes;

use super::{CODE_BITS, CODE_COUNT, LengthClasses, MAX_TOKEN_BYTES, packed_len};
use crate::codec::RunView;

pub(crate) struct Tokenizer {
    parser: Parser,
    code_of: Box<[u16; CODE_COUNT]>,
    dictionary: Vec<u8>,
    token_count: usize,
}

/// A run as codes, with the place where each record's begin and then where the last one's end.
#[derive(Default)]
pub(in crate::codec) struct Parsed {
    pub codes: Vec<u16>,
    pub offsets: Vec<u32>,
}

impl Tokenizer {
    pub(in crate::codec) fn train(sample: &[&[u8]]) -> Self {
        let config = Config {
            max_dict_bits: MaxDictBits::new(CODE_BITS).expect("onpair supports 12-bit codes"),
            threshold: Threshold::new(1.0).expect("onpair can train on a whole sample"),
            // The same records always make the same blocks.
            seed: Some(0),
        };
        let parser = Parser::train_rows(sample, config);
        let trained = parser.dict.as_view();
        let mut by_length: Vec<u16> = (0..trained.num_tokens() as u16).collect();
        by_length.sort_by_key(|&token| trained.token(token).len());

        let mut classes = LengthClasses::default();
        let mut code_of = Box::new([0; CODE_COUNT]);
        let (mut tokens, mut code) = (Vec::new(), 0);
        let mut remaining = by_length.iter().copied().peekable();
        for class in 0..MAX_TOKEN_BYTES {
            classes.first_code[class].set(code);
            classes.first_byte[class].set(tokens.len() as u16);
            while let Some(token) = remaining.next_if(|&token| trained.token(token).len() == class + 1) {
                code_of[usize::from(token)] = code;
                tokens.extend_from_slice(trained.token(token));
                code += 1;
            }
        }
        assert!(remaining.next().is_none(), "onpair's tokens have 1 to 16 bytes");
        let dictionary = [classes.as_bytes(), &tokens, &[0; MAX_TOKEN_BYTES - 1]].concat();
        Self { parser, code_of, dictionary, token_count: code.into() }
    }

    /// The payload of the dictionary's frame.
    pub fn dictionary(&self) -> &[u8] {
        &self.dictionary
    }

    pub fn token_count(&self) -> usize {
        self.token_count
    }

    pub(in crate::codec) fn parse(&self, run: RunView<'_>, parsed: &mut Parsed) {
        self.parser.parse_rows_into(&run, &mut parsed.codes, &mut parsed.offsets);
        for code in &mut parsed.codes {
            *code = self.code_of[usize::from(*code) % CODE_COUNT];
        }
    }

    /// The bytes of codes that each byte of `sample` takes.
    pub(in crate::codec) fn cost(&self, sample: &[&[u8]]) -> f64 {
        let mut parsed = Parsed::default();
        self.parser.parse_rows_into(sample, &mut parsed.codes, &mut parsed.offsets);
        packed_len(parsed.codes.len()) as f64 / sample.total_bytes().max(1) as f64
    }
}

impl Rows for RunView<'_> {
    fn num_rows(&self) -> usize {
        self.count
    }

    fn total_bytes(&self) -> usize {
        self.content().len()
    }

    #[inline]
    fn row(&self, index: usize) -> &[u8] {
        self.record(index)
    }
}
