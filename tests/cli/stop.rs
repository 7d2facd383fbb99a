//! The ways to ask a running command to stop: signals on Unix, and console events on Windows.

use std::process::{Child, ExitStatus};

#[derive(Clone, Copy)]
pub enum Stop {
    /// SIGINT, or Ctrl-C.
    Interrupt,
    /// SIGTERM, or Ctrl-Break.
    Terminate,
    /// SIGHUP, or a closing console.
    HangUp,
}

pub const STOPS: [Stop; 3] = [Stop::Interrupt, Stop::Terminate, Stop::HangUp];

#[cfg(unix)]
impl Stop {
    fn signal(self) -> rustix::process::Signal {
        use rustix::process::Signal;
        match self {
            Self::Interrupt => Signal::INT,
            Self::Terminate => Signal::TERM,
            Self::HangUp => Signal::HUP,
        }
    }

    pub fn send(self, child: &Child) {
        rustix::process::kill_process(rustix::process::Pid::from_child(child), self.signal()).unwrap();
    }

    #[track_caller]
    pub fn assert_ended(self, status: ExitStatus) {
        assert_eq!(std::os::unix::process::ExitStatusExt::signal(&status), Some(self.signal().as_raw()));
    }
}

#[cfg(windows)]
impl Stop {
    /// Starts the thread that a console starts for an event. No call closes a console, or sends Ctrl-C to one process.
    #[allow(unsafe_code)]
    pub fn send(self, child: &Child) {
        use std::os::windows::io::{AsRawHandle, FromRawHandle, OwnedHandle};
        use std::{mem, ptr};

        use windows_sys::Win32::System::Console::{CTRL_BREAK_EVENT, CTRL_C_EVENT, CTRL_CLOSE_EVENT};
        use windows_sys::Win32::System::LibraryLoader::{GetModuleHandleA, GetProcAddress};
        use windows_sys::Win32::System::Threading::{CreateRemoteThread, LPTHREAD_START_ROUTINE, WaitForSingleObject};
        use windows_sys::s;

        // The handler of a closing console never returns, so that event may not have arrived when this does.
        let (event, patience_millis) = match self {
            Self::Interrupt => (CTRL_C_EVENT, 60_000),
            Self::Terminate => (CTRL_BREAK_EVENT, 60_000),
            Self::HangUp => (CTRL_CLOSE_EVENT, 0),
        };
        // SAFETY: `CtrlRoutine` is a thread's routine that takes an event, and has one address in all processes.
        unsafe {
            let routine = GetProcAddress(GetModuleHandleA(s!("kernelbase.dll")), s!("CtrlRoutine")).unwrap();
            let routine = mem::transmute::<unsafe extern "system" fn() -> isize, LPTHREAD_START_ROUTINE>(routine);
            let event = ptr::without_provenance(event as usize);
            let thread = CreateRemoteThread(child.as_raw_handle(), ptr::null(), 0, routine, event, 0, ptr::null_mut());
            assert!(!thread.is_null(), "{}", std::io::Error::last_os_error());
            WaitForSingleObject(OwnedHandle::from_raw_handle(thread).as_raw_handle(), patience_millis);
        }
    }

    #[track_caller]
    pub fn assert_ended(self, status: ExitStatus) {
        assert_eq!(status.code(), Some(windows_sys::Win32::Foundation::STATUS_CONTROL_C_EXIT));
    }
}
