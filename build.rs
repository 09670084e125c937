//! Supplies the kernels' PTX: the committed file under feature `cuda`, or a fresh build by rust-cuda
//! under feature `rust-cuda`. Without either it does nothing.

#[cfg(all(feature = "cuda", not(feature = "rust-cuda")))]
#[path = "ptx/fingerprint.rs"]
mod fingerprint;

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    #[cfg(feature = "cuda")]
    {
        let out =
            std::path::PathBuf::from(std::env::var_os("OUT_DIR").unwrap_or_default()).join("kernels.ptx");
        if let Err(error) = supply(&out) {
            println!("cargo::error={error}");
        }
    }
}

#[cfg(all(feature = "cuda", not(feature = "rust-cuda")))]
fn supply(out: &std::path::Path) -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=ptx/kernels.ptx");
    let (ptx, kernels) = (std::fs::read_to_string("ptx/kernels.ptx")?, std::path::Path::new("gpu-kernels"));
    // A published package has no kernel sources beside it; it pins their version instead.
    if kernels.exists() {
        println!("cargo::rerun-if-changed=gpu-kernels/src");
        if ptx.lines().next() != Some(&fingerprint::first_line(kernels)?) {
            return Err(
                "ptx/kernels.ptx is stale: gpu-kernels has changed since it was made; run scripts/ptx".into(),
            );
        }
    }
    Ok(std::fs::write(out, ptx)?)
}

#[cfg(feature = "rust-cuda")]
fn supply(out: &std::path::Path) -> Result<(), Box<dyn std::error::Error>> {
    if !std::path::Path::new("gpu-kernels").exists() {
        return Err("the feature `rust-cuda` needs a checkout, with gpu-kernels in it".into());
    }
    println!("cargo::rerun-if-changed=gpu-kernels/src");
    // Jump threading may copy a barrier. The builder sets RUSTFLAGS itself, so the flag goes in the profile.
    let no_copies = r#"--config=profile.release.rustflags=["-Zmir-enable-passes=-JumpThreading"]"#;
    let arguments = ["--features", "rust-cuda", "-Zprofile-rustflags", no_copies];
    let builder = cuda_builder::CudaBuilder::new("gpu-kernels").build_args(&arguments);
    builder.copy_to(out).build().map(drop).map_err(|error| format!("rust-cuda failed: {error:?}").into())
}
