//! The simulator against its documents. Expected values are worked by hand from the "Semantics" of
//! each instruction in the PTX ISA manual, and from the driver functions' entries in `cuda.h`.

use std::ptr::null;

use crate::api::*;
use crate::counts::Counts;
use crate::grid::Processors;
use crate::memory::Memory;
use crate::parse::parse;
use crate::settings::Model;
use crate::warp::Shared;
use crate::{Result, Status};

/// A kernel that runs `body` and stores `%r0` in its thread's word. `%out` is the first word.
fn module(body: &str) -> String {
    format!(
        ".version 7.0\n.target sm_70\n.global .align 4 .b8 table[4] = {{1, 2, 254}};\n\
         .visible .entry k(.param .u64 out) {{ .local .align 8 .b8 depot[16]; .shared .align 16 .b8 tile[16]; .reg .b64 %r<9>; .reg .pred %p<2>; .reg .b64 %out;
         ld.param.u64 %out, [out]; mov.u32 %r1, %tid.x;
         {body}
         mad.lo.u32 %r8, %ctaid.x, %ntid.x, %tid.x; mad.wide.u32 %r8, %r8, 8, %out; st.global.b64 [%r8+8], %r0; ret; }}"
    )
}

fn launch(body: &str, blocks: u32, threads: u32, seed: u64) -> Result<(Vec<u64>, Counts)> {
    let (kernel, bytes) =
        (parse(&module(body), |_| true).unwrap().remove(0), 8 * (blocks * threads) as usize);
    let (mut memory, mut counts) = (Memory::new(0, 1 << 20), Counts::default());
    let out = memory.allocate(bytes + 8)?;
    memory.bytes(out, 8).unwrap().fill(0);
    let mut shared = Shared {
        kernel: &kernel,
        parameters: out.to_le_bytes().into(),
        constants: kernel.data.clone(),
        memory: &mut memory,
        block_memory: Vec::new(),
        counts: &mut counts,
        model: Model::of(0),
    };
    Processors::new(2).run(&mut shared, blocks, threads, &mut fastrand::Rng::with_seed(seed))?;
    Ok((
        memory
            .bytes(out + 8, bytes)
            .unwrap()
            .as_chunks()
            .0
            .iter()
            .map(|&word| u64::from_le_bytes(word))
            .collect(),
        counts,
    ))
}

#[test]
fn instructions_give_the_documented_values() {
    let narrow: &[(&str, u32)] = &[
        ("add.s32 %r0, 0x7fffffff, 1", 0x8000_0000),
        ("sub.s32 %r0, 0, 1", u32::MAX),
        ("mul.lo.s32 %r0, 0x10001, 0x10000", 0x10000),
        ("mul.hi.u32 %r0, -1, -1", 0xffff_fffe),
        ("mul.hi.s32 %r0, -1, 1", u32::MAX),
        ("mad.lo.s32 %r0, -2, 3, 7", 1),
        ("div.s32 %r0, -7, 2", -3_i32 as u32),
        ("div.u32 %r0, -7, 2", 0x7fff_fffc),
        ("rem.u32 %r0, 7, 4", 3),
        ("min.s32 %r0, -1, 1", u32::MAX),
        ("min.u32 %r0, -1, 1", 1),
        ("max.s32 %r0, -1, 1", 1),
        ("abs.s32 %r0, -5", 5),
        ("neg.s32 %r0, 5", -5_i32 as u32),
        ("popc.b32 %r0, -1", 32),
        ("clz.b32 %r0, 0", 32),
        ("clz.b64 %r0, 1", 63),
        ("brev.b32 %r0, 6", 0x6000_0000),
        ("shl.b32 %r0, 1, 32", 0),
        ("shr.u32 %r0, -1, 40", 0),
        ("shr.s32 %r0, -8, 40", u32::MAX),
        ("shr.b32 %r0, -8, 1", 0x7fff_fffc),
        ("shf.l.wrap.b32 %r0, 0x80000000, 1, 33", 3),
        ("shf.r.clamp.b32 %r0, 1, 2, 33", 2),
        ("bfe.u32 %r0, 0xabcd, 4, 8", 0xbc),
        ("bfe.s32 %r0, 0xabcd, 4, 8", 0xffff_ffbc),
        ("bfe.s32 %r0, -1, 4, 0", 0),
        ("bfi.b32 %r0, 0xff, 0, 28, 8", 0xf000_0000),
        ("prmt.b32 %r0, 0x33221100, 0x77665584, 0xc610U", 0xff66_1100),
        ("setp.lt.s32 %p0, -1, 0; selp.b32 %r0, 7, 9, %p0", 7),
        ("setp.lt.u32 %p0, -1, 0; selp.b32 %r0, 7, 9, %p0", 9),
        ("setp.eq.b16 %p0, 0x10001, 1; not.pred %p0, %p0; mov.b32 %r0, 1; @!%p0 mov.b32 %r0, 2", 2),
        ("dp4a.s32.s32 %r0, 0x01ff7f80, 0x02037f80, 5", 5 + 2 - 3 + 127 * 127 + 128 * 128),
        ("mov.b64 {_, %r0}, 0x500000004", 5),
        (
            "mov.b64 %r2, depot; isspacep.local %p0, %r2; isspacep.global %p1, %r2; selp.b32 %r0, 2, 0, %p0; @%p1 mov.b32 %r0, 9",
            2,
        ),
        (
            "isspacep.global %p0, %out; isspacep.shared %p1, %out; selp.b32 %r0, 2, 0, %p0; @%p1 mov.b32 %r0, 9",
            2,
        ),
        ("cvta.shared.u64 %r2, tile; isspacep.shared %p0, %r2; selp.b32 %r0, 2, 0, %p0", 2),
        (
            "st.shared.v4.b32 [tile], {1, 2, 3, 4}; red.shared.add.u32 [tile+8], 7; ld.shared.b32 %r0, [tile+8]",
            10,
        ),
        ("cvt.rn.f32.s32 %r0, -3; fma.rn.f32 %r0, %r0, 0f3F000000, 0f3E800000", (-1.25_f32).to_bits()),
        ("cvt.rzi.s32.f32 %r0, 0fBFE00000", u32::MAX),
        ("cvt.rzi.s32.f32 %r0, 0f7F800000", i32::MAX as u32),
        ("div.rn.f32 %r0, 0f3F800000, 0f40400000", 0x3eaa_aaab),
        ("setp.ltu.f32 %p0, 0f7FC00000, 0f00000000; selp.b32 %r0, 7, 9, %p0", 7),
        ("cvt.s32.s8 %r0, 0x180", 0xffff_ff80),
        ("cvt.u32.u16 %r0, -1", 0xffff),
        ("{ .reg .b32 tmp; mov.b64 {tmp, %r0}, 0x500000004; } mov.b32 %r0, %r0", 5),
        ("ld.global.s8 %r0, [table+2]", 0xffff_fffe),
        ("ld.global.v2.b8 {%r2, %r0}, [table]", 2),
        ("mov.b64 %r2, depot; st.local.b32 [%r2+4], 9; cvta.local.u64 %r2, %r2; ld.b32 %r0, [%r2+4]", 9),
    ];
    let wide: &[(&str, u64)] = &[
        ("mul.wide.s32 %r0, -2, 3", -6_i64 as u64),
        ("mul.wide.u32 %r0, -1, 2", 0x1_ffff_fffe),
        ("mul.hi.u64 %r0, -1, -1", u64::MAX - 1),
        ("cvt.s64.s32 %r0, 0xffffffff", u64::MAX),
        ("cvt.u64.u32 %r0, -1", 0xffff_ffff),
        ("shl.b64 %r0, 1, 64", 0),
        ("mov.b64 %r0, {-1, 2}", 0x2_ffff_ffff),
        ("add.cc.s64 %r2, -1, 1; addc.cc.s64 %r2, -1, 0; addc.s64 %r0, 5, 0", 6),
        ("sub.cc.s64 %r2, 0, 1; subc.cc.s64 %r0, 5, 2", 2),
        (
            "atom.add.u64 %r2, [%out], 5; atom.or.b64 %r2, [%out], 2; atom.cas.b64 %r2, [%out], 6, 1; ld.b64 %r0, [%out]",
            7,
        ),
        ("atom.relaxed.sys.cas.b64 %r2, [%out], 0, 4; atom.exch.b64 %r0, [%out], 9", 4),
    ];
    let result = |body: &str| launch(&format!("{body};"), 1, 1, 0).unwrap().0[0];
    narrow.iter().for_each(|&(body, expected)| assert_eq!(result(body) as u32, expected, "{body}"));
    wide.iter().for_each(|&(body, expected)| assert_eq!(result(body), expected, "{body}"));
}

#[test]
fn lanes_part_and_meet_again_before_a_vote() {
    let body = "mov.b64 %r2, 0; again: add.s32 %r2, %r2, 1; setp.le.u32 %p0, %r2, %r1; @%p0 bra again;
                and.b32 %r3, %r2, 1; list: .branchtargets even, odd; brx.idx %r3, list;
                even: mov.pred %p1, 0; bra.uni met; odd: mov.pred %p1, -1;
                met: vote.sync.ballot.b32 %r4, %p1, -1; shfl.sync.idx.b32 %r5, %r2, 3, 31, -1; mov.b64 %r0, {%r4, %r5};";
    let (words, counts) = launch(body, 1, 32, 0).unwrap();
    assert_eq!(words, [4 << 32 | 0x5555_5555; 32]);
    assert_eq!(counts.divergent_branches, 32);
    let segments = launch("shfl.sync.idx.b32 %r0, %r1, 1, 0x181f, -1;", 1, 32, 0).unwrap().0;
    assert!((0..32).all(|lane| segments[lane] == lane as u64 / 8 * 8 + 1));
}

#[test]
fn a_barrier_holds_a_block_and_the_seed_orders_blocks() {
    assert_eq!(
        launch("atom.add.u64 %r0, [%out], 1; bar.sync 0; ld.b64 %r0, [%out];", 1, 100, 0).unwrap().0,
        [100; 100]
    );
    let order = |seed| launch("atom.add.u64 %r0, [%out], 1;", 12, 1, seed).unwrap().0;
    assert!(order(1) == order(1) && order(1) != order(2));
}

#[test]
fn whole_warps_may_not_wait_at_two_copies_of_a_barrier() {
    let copied =
        "setp.lt.u32 %p0, %r1, 32; @%p0 bra first; bar.sync 0; bra.uni past; first: bar.sync 0; past:";
    assert!(launch(copied, 1, 32, 0).is_ok());
    assert_eq!(launch(copied, 1, 64, 0).err(), Some(Status::ILLEGAL_INSTRUCTION));
}

#[test]
fn faults_are_errors() {
    let parted = |rest: &str| format!("setp.eq.b32 %p0, %r1, 0; @%p0 bra past; {rest}; past:");
    for (body, status) in [
        ("ld.b64 %r0, [%out+264];".to_owned(), Status::ILLEGAL_ADDRESS),
        ("ld.b64 %r0, [%out+-8];".to_owned(), Status::ILLEGAL_ADDRESS),
        ("ld.b32 %r0, [%out+2];".to_owned(), Status::MISALIGNED_ADDRESS),
        ("ld.shared.b32 %r0, [tile+16];".to_owned(), Status::ILLEGAL_ADDRESS),
        ("ld.global.b32 %r0, [tile];".to_owned(), Status::ILLEGAL_ADDRESS),
        (parted("trap"), Status::LAUNCH_FAILED),
        (parted("bar.sync 0"), Status::ILLEGAL_INSTRUCTION),
        (parted("vote.sync.ballot.b32 %r0, %p0, -1"), Status::ILLEGAL_INSTRUCTION),
    ] {
        assert_eq!(launch(&body, 1, 32, 0).err(), Some(status), "{body}");
    }
    for unknown in [
        "frob.b32 %r0, 1;",
        "add.sat.s32 %r0, 1, 2;",
        "add.rz.f32 %r0, 1, 2;",
        "ld.const.b32 %r0, [%r1];",
        "mov.b32 %r0, %nobody;",
    ] {
        assert!(parse(&module(unknown), |_| true).is_err(), "{unknown}");
    }
}

/// One test, because the driver's state is the process's.
#[test]
fn the_driver_keeps_to_its_rules() {
    let (mut context, mut address, mut host, mut stream, mut function) = (0, 0, 0, 0, 0);
    let ptx = std::ffi::CString::new(module("ld.b64 %r0, [%out+64];")).unwrap();
    // SAFETY: every pointer is to a live local, or to pinned memory of the size used.
    unsafe {
        assert_eq!(cuDevicePrimaryCtxRetain(&mut context, 0), Status::NOT_INITIALIZED);
        assert_eq!([cuInit(1), cuInit(0)], [Status::INVALID_VALUE, Status::SUCCESS]);
        assert_eq!(cuDevicePrimaryCtxRetain(&mut context, 99), Status::INVALID_DEVICE);
        assert_eq!(cuDevicePrimaryCtxRetain(&mut context, 0), Status::SUCCESS);
        assert_eq!(
            cuMemAlloc_v2(&mut address, 16),
            Status::INVALID_CONTEXT,
            "retaining does not make current"
        );
        cuCtxSetCurrent(context);
        assert_eq!(std::thread::spawn(|| cuMemAlloc_v2(&mut 0, 16)).join().unwrap(), Status::INVALID_CONTEXT);
        assert_eq!(
            [cuMemAlloc_v2(&mut address, 0), cuMemAlloc_v2(&mut address, 1 << 50)],
            [Status::INVALID_VALUE, Status::OUT_OF_MEMORY]
        );
        assert_eq!(
            [
                cuMemAlloc_v2(&mut address, 16),
                cuMemAllocHost_v2(&mut host, 16),
                cuStreamCreateWithPriority(&mut stream, 0, 0)
            ],
            [Status::SUCCESS; 3]
        );

        assert_eq!(cuMemsetD8Async(address, 7, 17, stream), Status::INVALID_VALUE);
        assert_eq!(cuMemsetD8Async(address, 7, 16, stream + 1), Status::INVALID_HANDLE);
        assert_eq!(
            [cuMemsetD8Async(address, 7, 16, stream), cuMemcpyDtoHAsync_v2(host, address, 16, stream)],
            [Status::SUCCESS; 2]
        );
        assert_ne!(*(host as *const u8), 7, "nothing happens before the stream is synchronised");
        assert_eq!((cuStreamSynchronize(stream), *(host as *const u8)), (Status::SUCCESS, 7));

        let mut loaded = 0;
        cuModuleLoadDataEx(&mut loaded, ptx.as_ptr(), 0, null(), null());
        cuModuleGetFunction(&mut function, loaded, c"k".as_ptr());
        assert_eq!(cuModuleGetFunction(&mut 0, loaded, c"other".as_ptr()), Status::NOT_FOUND);
        let arguments = [(&raw const address).cast()];
        let launch =
            |threads| cuLaunchKernel(function, 1, 1, 1, threads, 1, 1, 0, stream, arguments.as_ptr(), null());
        assert_eq!([launch(1025), launch(1)], [Status::INVALID_VALUE, Status::SUCCESS]);
        assert_eq!(
            [cuStreamSynchronize(stream), cuMemAlloc_v2(&mut 0, 16)],
            [Status::ILLEGAL_ADDRESS; 2],
            "the error is sticky"
        );
        cuDevicePrimaryCtxRelease_v2(0);
        assert_eq!(cuMemAlloc_v2(&mut 0, 16), Status::INVALID_CONTEXT);
        assert_eq!(
            cuDevicePrimaryCtxRetain(&mut context, 0),
            Status::ILLEGAL_ADDRESS,
            "and outlasts the context"
        );
    }
}
