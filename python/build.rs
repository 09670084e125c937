//! The GPU back end defines functions with the CUDA driver's names. This binds the module's own calls to them, even
//! where another package has already loaded the driver for the whole process.

fn main() {
    if std::env::var("CARGO_CFG_TARGET_OS").is_ok_and(|os| os == "linux") {
        println!("cargo::rustc-link-arg-cdylib=-Wl,-Bsymbolic");
    }
}
