//! Instructions that neither compiler has a function for. On a host they are only type-checked.

use crate::tiles::Quad;

/// Inline PTX, with its outputs and inputs in 32-bit registers.
macro_rules! ptx {
    ($text:literal, [$($output:expr),*], [$($input:expr),*] $(, const $constant:expr)? $(; $($option:ident),*)?) => {{
        #[cfg(target_arch = "nvptx64")]
        core::arch::asm!(
            $text, $(out(reg32) $output,)* $(in(reg32) $input,)* $(const $constant,)? options(nostack $($(, $option)*)?)
        );
        #[cfg(not(target_arch = "nvptx64"))]
        {
            $($output = 0;)*
            $(let _ = $input;)*
        }
    }};
}

pub const QUAD_BYTES: u32 = size_of::<Quad>() as u32;

/// The thread block's shared memory, addressed in bytes.
#[derive(Clone, Copy)]
pub struct Shared(u32);

impl Shared {
    /// A kernel may call this once.
    #[inline(always)]
    pub unsafe fn reserve<const BYTES: u32>() -> Self {
        let address: u32;
        ptx!("{{ .shared .align 16 .b8 reserved[{1}]; mov.u32 {0}, reserved; }}", [address], [], const BYTES);
        Self(address)
    }

    #[inline(always)]
    pub unsafe fn load(self, offset: u32) -> Quad {
        let (a, b, c, d): (u32, u32, u32, u32);
        ptx!("ld.shared.v4.b32 {{{}, {}, {}, {}}}, [{}];", [a, b, c, d], [self.0 + offset]);
        Quad([a, b, c, d])
    }

    #[inline(always)]
    pub unsafe fn store(self, offset: u32, Quad([a, b, c, d]): Quad) {
        ptx!("st.shared.v4.b32 [{}], {{{}, {}, {}, {}}};", [], [self.0 + offset, a, b, c, d]);
    }

    /// Adds to a word, atomically.
    #[inline(always)]
    pub unsafe fn add(self, offset: u32, more: u32) {
        ptx!("red.shared.add.u32 [{}], {};", [], [self.0 + offset, more]);
    }
}

/// `sum` plus the dot product of two words of signed bytes.
#[inline(always)]
pub unsafe fn dp4a(x: u32, y: u32, sum: i32) -> i32 {
    let result: i32;
    ptx!("dp4a.s32.s32 {}, {}, {}, {};", [result], [x, y, sum]; pure, nomem);
    result
}

/// Returns `number` through an instruction that the optimiser cannot see into. What follows from it is then
/// worked out again, and not kept in registers.
#[inline(always)]
pub unsafe fn opaque(number: u32) -> u32 {
    let same: u32;
    ptx!("mov.b32 {}, {};", [same], [number]; nomem);
    same
}

/// Raises a performance-monitor event, for profilers to count.
#[inline(always)]
pub unsafe fn event<const NUMBER: u32>() {
    ptx!("pmevent {};", [], [], const NUMBER; nomem);
}
