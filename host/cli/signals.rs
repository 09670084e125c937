//! Ends the run tidily on an interrupt, a termination or a hang-up.

/// Calls `handler` on each of these signals that the parent has not chosen to ignore, as `nohup` does.
pub fn handle(handler: impl FnMut() + Send + 'static) {
    #[cfg(unix)]
    let ignored =
        [libc::SIGINT, libc::SIGTERM, libc::SIGHUP].map(|signal| is_ignored(signal).then_some(signal));
    // Without a handler an interrupt still harms nothing; it only leaves a hidden partial file.
    let _ = ctrlc::set_handler(handler);
    // With SIGXFSZ ignored, a write past the file size limit fails like any other.
    #[cfg(unix)]
    for signal in ignored.into_iter().flatten().chain([libc::SIGXFSZ]) {
        // SAFETY: ignoring a signal installs no code.
        unsafe { libc::signal(signal, libc::SIG_IGN) };
    }
}

#[cfg(unix)]
fn is_ignored(signal: libc::c_int) -> bool {
    // SAFETY: zeroes are a valid `sigaction`, and with no new action the call only fills in the old one.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        libc::sigaction(signal, std::ptr::null(), &mut action) == 0 && action.sa_sigaction == libc::SIG_IGN
    }
}
