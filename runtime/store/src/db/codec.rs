//! Samples as bytes. This is part of the stored format: see `docs/history.md`.

use vigia_core::{Quality, Sample, Timestamp, Value};

const BAD: u8 = 0;
const FALSE: u8 = 1;
const TRUE: u8 = 2;
const INT: u8 = 3;
const UINT: u8 = 4;
const F64: u8 = 5;
const F32: u8 = 6;
const TEXT: u8 = 7;
const TIME: u8 = 8;
const SIMULATED: u8 = 0x10;

/// Bytes that are no samples.
#[derive(Debug)]
pub(crate) struct Garbled;

impl From<Garbled> for rusqlite::Error {
    fn from(_: Garbled) -> Self {
        Self::SqliteFailure(
            rusqlite::ffi::Error::new(rusqlite::ffi::SQLITE_CORRUPT),
            Some("a block of samples is garbled".into()),
        )
    }
}

/// Appends samples, each with its time as a step from the one before.
#[derive(Default)]
pub(crate) struct Encoder {
    pub bytes: Vec<u8>,
    pub time: i64,
}

impl Encoder {
    pub fn unsigned(&mut self, mut n: u64) {
        while n >= 0x80 {
            self.bytes.push(n as u8 | 0x80);
            n >>= 7;
        }
        self.bytes.push(n as u8);
    }

    fn signed(&mut self, n: i64) {
        self.unsigned((n << 1 ^ n >> 63) as u64);
    }

    fn text(&mut self, text: &str) {
        self.unsigned(text.len() as u64);
        self.bytes.extend(text.as_bytes());
    }

    pub fn sample(&mut self, sample: &Sample) {
        self.signed(sample.time.millis().wrapping_sub(self.time));
        self.time = sample.time.millis();
        let mark = if sample.is_simulated() { SIMULATED } else { 0 };
        match sample.current() {
            Some(Value::Bool(on)) => self.bytes.push(mark | if *on { TRUE } else { FALSE }),
            Some(Value::Int(n)) => self.kind(mark | INT).signed(*n),
            Some(Value::UInt(n)) => self.kind(mark | UINT).unsigned(*n),
            Some(Value::Real(x)) if f64::from(*x as f32) == *x => {
                self.kind(mark | F32).bytes.extend((*x as f32).to_le_bytes())
            }
            Some(Value::Real(x)) => self.kind(mark | F64).bytes.extend(x.to_le_bytes()),
            Some(Value::Text(text)) => self.kind(mark | TEXT).text(text),
            Some(Value::Time(time)) => self.kind(mark | TIME).signed(time.millis()),
            _ => self.kind(mark | BAD).text(sample.quality.reason().unwrap_or_default()),
        }
    }

    fn kind(&mut self, kind: u8) -> &mut Self {
        self.bytes.push(kind);
        self
    }
}

pub(crate) struct Decoder<'a> {
    bytes: &'a [u8],
    time: i64,
}

impl<'a> Decoder<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { bytes, time: 0 }
    }

    pub fn is_done(&self) -> bool {
        self.bytes.is_empty()
    }

    #[inline]
    fn take<const N: usize>(&mut self) -> Result<[u8; N], Garbled> {
        let (taken, rest) = self.bytes.split_first_chunk().ok_or(Garbled)?;
        self.bytes = rest;
        Ok(*taken)
    }

    #[inline]
    pub fn unsigned(&mut self) -> Result<u64, Garbled> {
        let mut n = 0;
        for shift in (0..64).step_by(7) {
            let [byte] = self.take()?;
            n |= u64::from(byte & 0x7F) << shift;
            if byte < 0x80 {
                return Ok(n);
            }
        }
        Err(Garbled)
    }

    #[inline]
    fn signed(&mut self) -> Result<i64, Garbled> {
        self.unsigned().map(|n| (n >> 1) as i64 ^ -((n & 1) as i64))
    }

    fn text(&mut self) -> Result<&'a str, Garbled> {
        let length = usize::try_from(self.unsigned()?).map_err(|_| Garbled)?;
        let (text, rest) = self.bytes.split_at_checked(length).ok_or(Garbled)?;
        self.bytes = rest;
        str::from_utf8(text).map_err(|_| Garbled)
    }

    #[inline]
    pub fn sample(&mut self) -> Result<Sample, Garbled> {
        self.time = self.time.wrapping_add(self.signed()?);
        let ([head], time) = (self.take()?, Timestamp::from_millis(self.time));
        let value = match head & !SIMULATED {
            BAD => return Ok(Sample::new(None, Quality::Bad(self.text()?.into()), time)),
            kind @ (FALSE | TRUE) => (kind == TRUE).into(),
            INT => self.signed()?.into(),
            UINT => self.unsigned()?.into(),
            F64 => f64::from_le_bytes(self.take()?).into(),
            F32 => f32::from_le_bytes(self.take()?).into(),
            TEXT => self.text()?.into(),
            TIME => Timestamp::from_millis(self.signed()?).into(),
            _ => return Err(Garbled),
        };
        Ok(Sample::new(Some(value), Quality::usable(head & SIMULATED != 0), time))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::{prelude::*, test_runner::RngSeed};

    fn sample() -> impl Strategy<Value = Sample> {
        let value = prop_oneof![
            any::<bool>().prop_map(Value::from),
            any::<i64>().prop_map(Value::from),
            any::<u64>().prop_map(Value::from),
            any::<f64>().prop_map(Value::from),
            any::<f32>().prop_map(Value::from),
            ".*".prop_map(Value::from),
            any::<i64>().prop_map(|n| Timestamp::from_millis(n).into()),
        ];
        (prop::option::of(value), any::<bool>(), any::<i64>()).prop_map(
            |(value, simulated, time)| {
                let quality = if value.is_some() {
                    Quality::usable(simulated)
                } else {
                    Quality::Bad("why".into())
                };
                Sample::new(value, quality, Timestamp::from_millis(time))
            },
        )
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn samples_come_back_as_they_went_in(samples in prop::collection::vec(sample(), 0..20)) {
            let mut encoder = Encoder::default();
            samples.iter().for_each(|sample| encoder.sample(sample));
            let mut decoder = Decoder::new(&encoder.bytes);
            for sample in samples {
                prop_assert_eq!(decoder.sample().unwrap(), sample);
            }
            prop_assert!(decoder.is_done());
        }

        #[test]
        fn any_bytes_end_in_an_error_and_not_a_panic(bytes in prop::collection::vec(0..=255u8, 0..100)) {
            let mut decoder = Decoder::new(&bytes);
            prop_assert!((0..=bytes.len()).any(|_| decoder.sample().is_err()));
        }
    }
}
