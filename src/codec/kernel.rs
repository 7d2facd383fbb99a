//! Compiles a hot loop once for any processor and once for those with wider vectors, and chooses at run time.
#![allow(unsafe_code)]

/// The default is the best for this processor.
#[derive(Clone, Copy)]
pub(super) struct Kernel {
    /// Only [`Self::default`] sets it, so it proves that the processor has AVX2 and the bit instructions that came with it.
    has_avx2: bool,
}

#[allow(clippy::derivable_impls, reason = "that is so only on other processors than x86-64")]
impl Default for Kernel {
    fn default() -> Self {
        cfg_select! {
            target_arch = "x86_64" => Self {
                has_avx2: is_x86_feature_detected!("avx2")
                    && is_x86_feature_detected!("bmi1")
                    && is_x86_feature_detected!("bmi2"),
            },
            _ => Self { has_avx2: false },
        }
    }
}

impl Kernel {
    #[cfg(any(test, fuzzing))]
    pub const PORTABLE: Self = Self { has_avx2: false };

    /// `work`, and whatever it calls that should use the vectors, must be inlined.
    #[inline(always)]
    pub fn run<T>(self, work: impl FnOnce() -> T) -> T {
        #[inline(never)]
        #[cfg_attr(target_arch = "x86_64", target_feature(enable = "avx2,bmi1,bmi2"))]
        unsafe fn with_avx2<T>(work: impl FnOnce() -> T) -> T {
            work()
        }
        #[inline(never)]
        fn portably<T>(work: impl FnOnce() -> T) -> T {
            work()
        }
        // SAFETY: `has_avx2` proves that the processor has these features.
        if cfg!(target_arch = "x86_64") && self.has_avx2 { unsafe { with_avx2(work) } } else { portably(work) }
    }
}
