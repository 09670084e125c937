//! The hidden files that are being written, and their removal when the process must end at once.

use std::path::Path;
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};

/// A list that only grows, and that can be read without a lock.
static FIRST: OnceLock<Box<Entry>> = OnceLock::new();
static CHANGING: Mutex<()> = Mutex::new(());

struct Entry {
    path: system::StoredPath,
    next: OnceLock<Box<Entry>>,
}

fn entries() -> impl Iterator<Item = &'static Entry> {
    std::iter::successors(FIRST.get(), |entry| entry.next.get()).map(|entry| &**entry)
}

/// While it lives, an interrupt waits, so that a file is either begun or put in place whole, or not at all.
pub struct Change(#[expect(dead_code, reason = "held, not read")] MutexGuard<'static, ()>);

impl Change {
    pub fn begin() -> Self {
        Self(CHANGING.lock().unwrap_or_else(PoisonError::into_inner))
    }

    /// Notes a file that is about to be created.
    pub fn add(&self, path: &Path) {
        let entry = Box::new(Entry { path: system::stored(path), next: OnceLock::new() });
        // Only the holder of the lock adds entries, so the end of the list is still free.
        let _ = entries().last().map_or(&FIRST, |last| &last.next).set(entry);
    }
}

/// Removes every unfinished file and ends the process, as an interrupt asks.
pub fn abandon(status: i32) -> ! {
    let _change = Change::begin();
    abandon_now(status, "")
}

/// As [`abandon`], after saying `message`. It takes no lock and allocates nothing, so the allocator may
/// call it, whatever the failing thread holds.
pub fn abandon_now(status: i32, message: &str) -> ! {
    entries().for_each(|entry| system::remove(&entry.path));
    system::exit(status, message)
}

#[cfg(unix)]
mod system {
    use std::ffi::CString;
    use std::path::Path;

    pub type StoredPath = CString;

    /// A path that holds a NUL names no file.
    pub fn stored(path: &Path) -> CString {
        CString::new(path.as_os_str().as_encoded_bytes()).unwrap_or_default()
    }

    pub fn remove(path: &CString) {
        // SAFETY: the path is a C string that outlives the call.
        unsafe { libc::unlink(path.as_ptr()) };
    }

    pub fn exit(status: i32, message: &str) -> ! {
        // SAFETY: the write reads only the message's own bytes, and `_exit` runs no code of ours.
        unsafe {
            libc::write(libc::STDERR_FILENO, message.as_ptr().cast(), message.len());
            libc::_exit(status)
        }
    }
}

#[cfg(not(unix))]
mod system {
    use std::io::Write;
    use std::path::{Path, PathBuf};
    use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

    pub type StoredPath = PathBuf;

    pub fn stored(path: &Path) -> PathBuf {
        path.to_owned()
    }

    /// Removing a file may allocate here. If that fails too, the second attempt leaves the file.
    pub fn remove(path: &PathBuf) {
        static IS_REMOVING: AtomicBool = AtomicBool::new(false);
        if !IS_REMOVING.swap(true, Relaxed) {
            let _ = std::fs::remove_file(path);
            IS_REMOVING.store(false, Relaxed);
        }
    }

    pub fn exit(status: i32, message: &str) -> ! {
        let _ = std::io::stderr().write_all(message.as_bytes());
        std::process::exit(status)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cli::allocator::{Allocator, configure};

    #[global_allocator]
    static ALLOCATOR: Allocator = Allocator;

    #[test]
    fn memory_may_run_out_in_the_middle_of_a_change() {
        const FILE: &str = "HYPERBLOCKER_TEST_UNFINISHED";
        // The process ends, so this test runs itself in another.
        if let Some(path) = std::env::var_os(FILE) {
            configure();
            let change = Change::begin();
            change.add(path.as_ref());
            let _stderr = std::io::stderr().lock();
            std::hint::black_box(Vec::<u8>::with_capacity(isize::MAX as usize / 2));
        }
        let file = tempfile::NamedTempFile::new().unwrap();
        let mut itself = std::process::Command::new(std::env::current_exe().unwrap());
        let output = itself.arg("memory_may_run_out").env(FILE, file.path()).output().unwrap();
        assert!(String::from_utf8_lossy(&output.stderr).contains("out of memory"), "{output:?}");
        assert_eq!((output.status.code(), file.path().exists()), (Some(1), false));
    }
}
