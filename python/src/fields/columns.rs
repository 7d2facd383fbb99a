//! Turns the JSON text of values into Arrow arrays.

use std::sync::Arc;

use arrow_array::types::{self, ArrowPrimitiveType, ArrowTimestampType};
use arrow_array::{ArrayRef, BooleanArray, LargeStringArray, PrimitiveArray, StringArray, StringViewArray};
use arrow_buffer::{Buffer, NullBuffer, NullBufferBuilder, OffsetBuffer};
use arrow_schema::{DataType, Field, TimeUnit};
use jiff::fmt::temporal::Pieces;
use jiff::tz::Offset;

use super::scan::{Kind, Span, parser};
use super::with_newer_instructions;

/// A string field's metadata may give this key the value `any` or `json`, to say what it makes of other values.
pub const VALUES_KEY: &str = "capturefile.values";

const SHORT_BYTES: usize = 32;

pub trait Column: Send {
    /// Adds the values, with nulls for those that do not fit, and gives the position of the first of those.
    fn push(&mut self, bytes: &[u8], spans: &[Span]) -> Option<usize>;
    fn bytes(&self) -> usize;
    fn finish(&mut self) -> ArrayRef;
}

/// `None` if no column can have the field's type.
pub fn new(field: &Field) -> Option<Box<dyn Column>> {
    Some(match field.data_type() {
        DataType::Boolean => fixed(boolean, |values, nulls| Arc::new(BooleanArray::new(values.into(), nulls))),
        DataType::Int8 => integers::<types::Int8Type>(field),
        DataType::Int16 => integers::<types::Int16Type>(field),
        DataType::Int32 => integers::<types::Int32Type>(field),
        DataType::Int64 => integers::<types::Int64Type>(field),
        DataType::UInt8 => integers::<types::UInt8Type>(field),
        DataType::UInt16 => integers::<types::UInt16Type>(field),
        DataType::UInt32 => integers::<types::UInt32Type>(field),
        DataType::UInt64 => integers::<types::UInt64Type>(field),
        DataType::Float32 => numbers::<types::Float32Type>(field, |bytes, span| float(span.text(bytes))),
        DataType::Float64 => doubles(field),
        DataType::Timestamp(TimeUnit::Second, _) => times::<types::TimestampSecondType, 1_000_000_000>(field),
        DataType::Timestamp(TimeUnit::Millisecond, _) => times::<types::TimestampMillisecondType, 1_000_000>(field),
        DataType::Timestamp(TimeUnit::Microsecond, _) => times::<types::TimestampMicrosecondType, 1_000>(field),
        DataType::Timestamp(TimeUnit::Nanosecond, _) => times::<types::TimestampNanosecondType, 1>(field),
        DataType::Utf8 | DataType::LargeUtf8 | DataType::Utf8View => Box::new(Text::new(field)),
        _ => return None,
    })
}

/// Which of a column's values are null.
struct Nulls(NullBufferBuilder);

impl Nulls {
    /// Gives each value that is there to `add`, with its position, and returns that of the first that it refuses.
    #[inline(always)]
    fn push(&mut self, bytes: &[u8], spans: &[Span], mut add: impl FnMut(usize, &Span) -> Option<()>) -> Option<usize> {
        let (count, mut noted, mut first_wrong) = (spans.len(), 0, None);
        for (position, span) in spans.iter().enumerate() {
            let is_null = span.kind == Kind::Unknown && matches!(span.text(bytes).first(), None | Some(b'n'));
            if is_null || add(position, span).is_none() {
                first_wrong = first_wrong.or((!is_null).then_some(position));
                self.append_null_after(position - std::mem::replace(&mut noted, position + 1));
            }
        }
        self.0.append_n_non_nulls(count - noted);
        first_wrong
    }

    #[inline(never)]
    fn append_null_after(&mut self, values: usize) {
        self.0.append_n_non_nulls(values);
        self.0.append_null();
    }
}

/// Values of one size.
struct Fixed<T, Convert, Assemble> {
    values: Vec<T>,
    nulls: Nulls,
    convert: Convert,
    assemble: Assemble,
}

fn fixed<T: Default + Send + 'static>(
    convert: impl Fn(&[u8], &Span) -> Option<T> + Send + 'static,
    assemble: impl Fn(Vec<T>, Option<NullBuffer>) -> ArrayRef + Send + 'static,
) -> Box<dyn Column> {
    Box::new(Fixed { values: Vec::new(), nulls: Nulls(NullBufferBuilder::new(0)), convert, assemble })
}

fn numbers<T: ArrowPrimitiveType>(
    field: &Field,
    convert: impl Fn(&[u8], &Span) -> Option<T::Native> + Send + 'static,
) -> Box<dyn Column> {
    let data_type = field.data_type().clone();
    fixed(convert, move |values, nulls| {
        Arc::new(PrimitiveArray::<T>::new(values.into(), nulls).with_data_type(data_type.clone()))
    })
}

impl<T, Convert, Assemble> Column for Fixed<T, Convert, Assemble>
where
    T: Default + Send,
    Convert: Fn(&[u8], &Span) -> Option<T> + Send,
    Assemble: Fn(Vec<T>, Option<NullBuffer>) -> ArrayRef + Send,
{
    fn push(&mut self, bytes: &[u8], spans: &[Span]) -> Option<usize> {
        let start = self.values.len();
        self.values.resize_with(start + spans.len(), T::default);
        let (values, convert) = (&mut self.values[start..], &self.convert);
        with_newer_instructions(
            #[inline(always)]
            || {
                self.nulls.push(
                    bytes,
                    spans,
                    #[inline(always)]
                    |position, span| convert(bytes, span).map(|value| values[position] = value),
                )
            },
        )
    }

    fn bytes(&self) -> usize {
        size_of_val(&self.values[..])
    }

    fn finish(&mut self) -> ArrayRef {
        (self.assemble)(take_and_renew(&mut self.values), self.nulls.0.finish())
    }
}

/// The next batch will be about as large, so it need not grow step by step.
fn take_and_renew<T>(values: &mut Vec<T>) -> Vec<T> {
    let room = values.len() + values.len() / 16;
    let mut taken = std::mem::replace(values, Vec::with_capacity(room));
    if taken.capacity() > room + room / 8 {
        taken.shrink_to_fit();
    }
    taken
}

fn boolean(bytes: &[u8], span: &Span) -> Option<bool> {
    let text = span.text(bytes);
    matches!(text, b"true" | b"false").then_some(text == b"true")
}

fn integers<T: ArrowPrimitiveType<Native: lexical_core::FromLexical + TryFrom<u32>>>(field: &Field) -> Box<dyn Column> {
    numbers::<T>(
        field,
        #[inline(always)]
        |bytes, span| match span.short_decimal(bytes) {
            Some((digits, 0)) => digits.try_into().ok(),
            _ => integer(span.text(bytes)),
        },
    )
}

fn doubles(field: &Field) -> Box<dyn Column> {
    const POWERS: [f64; 8] = [1.0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7];
    numbers::<types::Float64Type>(
        field,
        #[inline(always)]
        |bytes, span| match span.short_decimal(bytes) {
            // Both are exact, so the quotient is the nearest float.
            Some((digits, places)) => Some(f64::from(digits) / POWERS[places]),
            None => float(span.text(bytes)),
        },
    )
}

#[inline]
pub fn integer<T: lexical_core::FromLexical>(text: &[u8]) -> Option<T> {
    lexical_core::parse(text).ok()
}

/// It refuses an integer that it would round, and a number that is too large to be finite.
#[inline]
pub fn float<T: lexical_core::FromLexical + Into<f64>>(text: &[u8]) -> Option<T> {
    /// Every integer below this is exact in 32 bits.
    const EXACT: f64 = (1 << f32::MANTISSA_DIGITS) as f64;
    let value: T = lexical_core::parse(text).ok()?;
    (value.into().abs() < EXACT || is_faithful(value.into(), text)).then_some(value)
}

fn is_faithful(value: f64, text: &[u8]) -> bool {
    if !value.is_finite() {
        return !text.iter().any(u8::is_ascii_digit);
    }
    text.iter().any(|byte| matches!(byte, b'.' | b'e' | b'E'))
        || integer::<i64>(text)
            .map_or_else(|| format!("{value:.0}").as_bytes() == text, |n| value as i128 == i128::from(n))
}

/// An integer counts the column's unit since 1970. A string is ISO 8601, and in UTC if it has no offset.
fn times<T: ArrowTimestampType, const NANOSECONDS: i128>(field: &Field) -> Box<dyn Column> {
    numbers::<T>(field, |bytes, span| match span.text(bytes) {
        [b'"', inner @ .., b'"'] => {
            let pieces = Pieces::parse(inner).ok()?;
            let time = pieces.date().to_datetime(pieces.time().unwrap_or_default());
            let time = pieces.to_numeric_offset().unwrap_or(Offset::UTC).to_timestamp(time).ok()?;
            time.as_nanosecond().div_euclid(NANOSECONDS).try_into().ok()
        }
        text => integer(text),
    })
}

#[derive(Clone, Copy, PartialEq)]
enum Values {
    /// Strings, and arrays and objects as JSON text.
    Strings,
    /// Strings, and all else as JSON text.
    Any,
    /// Everything as JSON text, so strings keep their quotes.
    Json,
}

struct Text {
    data_type: DataType,
    values: Values,
    content: Vec<u8>,
    ends: Vec<i64>,
    nulls: Nulls,
}

impl Text {
    fn new(field: &Field) -> Self {
        let values = match (field.extension_type_name(), field.metadata().get(VALUES_KEY).map(String::as_str)) {
            (Some("arrow.json"), _) | (_, Some("json")) => Values::Json,
            (_, Some("any")) => Values::Any,
            _ => Values::Strings,
        };
        let nulls = Nulls(NullBufferBuilder::new(0));
        Self { data_type: field.data_type().clone(), values, content: Vec::new(), ends: vec![0], nulls }
    }

    /// Adds as many of the first values as are short, plain strings, and says how many that is.
    fn push_short(&mut self, bytes: &[u8], spans: &[Span]) -> usize {
        let (first, mut end) = (self.ends.len(), self.content.len());
        self.content.resize(end + spans.len() * SHORT_BYTES, 0);
        self.ends.resize(first + spans.len(), 0);
        let content = &mut self.content[..];
        let add = |(span, place): (&Span, &mut i64)| {
            let len =
                (span.kind == Kind::String).then(|| span.end - span.start - 2).filter(|&len| len <= SHORT_BYTES)?;
            // Copying a fixed number of bytes is quicker than a call.
            *content.get_mut(end..)?.first_chunk_mut::<SHORT_BYTES>()? = *bytes.get(span.start + 1..)?.first_chunk()?;
            end += len;
            *place = end as i64;
            Some(())
        };
        let taken = spans.iter().zip(&mut self.ends[first..]).map_while(add).count();
        self.content.truncate(end);
        self.ends.truncate(first + taken);
        self.nulls.0.append_n_non_nulls(taken);
        taken
    }
}

impl Column for Text {
    fn push(&mut self, bytes: &[u8], spans: &[Span]) -> Option<usize> {
        let limit = if self.data_type == DataType::LargeUtf8 { usize::MAX } else { i32::MAX as usize };
        let has_room = self.content.len() + spans.len() * SHORT_BYTES <= limit;
        let taken = if has_room && self.values != Values::Json { self.push_short(bytes, spans) } else { 0 };
        let Self { content, ends, nulls, values, .. } = self;
        let first = ends.len();
        let first_wrong = nulls.push(bytes, &spans[taken..], |position, span| {
            // A null ends where the value before it does.
            ends.resize(first + position, content.len() as i64);
            let text = span.text(bytes);
            if content.len() + text.len() > limit {
                return None;
            } else if span.kind == Kind::String && *values != Values::Json {
                content.extend_from_slice(&text[1..text.len() - 1]);
            } else {
                add_text(content, text, *values)?;
            }
            ends.push(content.len() as i64);
            Some(())
        });
        ends.resize(first + spans.len() - taken, content.len() as i64);
        first_wrong.map(|position| taken + position)
    }

    fn bytes(&self) -> usize {
        self.content.len() + size_of_val(&self.ends[..])
    }

    fn finish(&mut self) -> ArrayRef {
        let content = Buffer::from_vec(take_and_renew(&mut self.content));
        let ends = take_and_renew(&mut self.ends);
        self.ends.push(0);
        let nulls = self.nulls.0.finish();
        if self.data_type == DataType::Utf8 {
            let ends = OffsetBuffer::new(ends.iter().map(|&end| end as i32).collect());
            return Arc::new(StringArray::new(ends, content, nulls));
        }
        let large = LargeStringArray::new(OffsetBuffer::new(ends.into()), content, nulls);
        if self.data_type == DataType::Utf8View { Arc::new(StringViewArray::from(&large)) } else { Arc::new(large) }
    }
}

fn add_text(content: &mut Vec<u8>, text: &[u8], values: Values) -> Option<()> {
    match (text.first()?, values) {
        (b'"', Values::Strings | Values::Any) => content.extend_from_slice(parser(text).next_str().ok()?.as_bytes()),
        (b'[' | b'{', _) | (_, Values::Any | Values::Json) => {
            content.extend_from_slice(str::from_utf8(text).ok()?.as_bytes())
        }
        _ => return None,
    }
    Some(())
}
