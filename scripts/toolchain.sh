# Sourced by the scripts that build the standard library for another target. It sets `cargo`, and adds to `flags`.
#
# It uses rustup's nightly (with rust-src) if there is one. Otherwise, on Debian 12, it unpacks
# Debian's rustc-web into target/ptx without installing it; that compiler needs the package libllvm22.
work=$PWD/target/ptx
mkdir -p "$work"
if rustup component list --installed --toolchain nightly 2>/dev/null | grep -q rust-src; then
  cargo=(cargo +nightly)
elif command -v apt-get >/dev/null; then
  root=$work/toolchain/usr
  if [ ! -x "$root/bin/rustc" ]; then
    library=$(apt-cache depends libstd-rust-web-dev | grep -om1 'libstd-rust-web-[0-9.]\+')
    (cd "$work" && apt-get download rustc-web rust-web-src libstd-rust-web-dev "$library")
    for package in "$work"/*.deb; do dpkg -x "$package" "$work/toolchain" && rm "$package"; done
  fi
  cargo=(env RUSTC_BOOTSTRAP=1 RUSTC="$root/bin/rustc" LD_LIBRARY_PATH="$root/lib/$(uname -m)-linux-gnu" cargo)
  flags="--sysroot $root $flags"
else
  echo "error: no compiler for other targets; run: rustup toolchain install nightly --component rust-src" >&2
  exit 1
fi
