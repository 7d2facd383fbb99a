//! Private files, and giving a new file the owner and the access list of the one that it replaces.
#![allow(unsafe_code)]

use std::fs::{self, File, OpenOptions};
use std::io;
use std::os::windows::fs::OpenOptionsExt;
use std::os::windows::io::AsRawHandle;
use std::path::Path;
use std::ptr::{null, null_mut};

use windows_sys::Win32::Foundation::{ERROR_SUCCESS, GENERIC_READ, GENERIC_WRITE, LocalFree, WIN32_ERROR};
use windows_sys::Win32::Security::Authorization::{GetSecurityInfo, SE_FILE_OBJECT, SetSecurityInfo};
use windows_sys::Win32::Security::{
    ACL, ACL_REVISION, AddAccessAllowedAce, DACL_SECURITY_INFORMATION, GetSecurityDescriptorControl,
    GetTokenInformation, InitializeAcl, OWNER_SECURITY_INFORMATION, PROTECTED_DACL_SECURITY_INFORMATION,
    PSECURITY_DESCRIPTOR, PSID, SE_DACL_PROTECTED, TOKEN_USER, TokenUser, UNPROTECTED_DACL_SECURITY_INFORMATION,
};
use windows_sys::Win32::Storage::FileSystem::{FILE_ALL_ACCESS, WRITE_DAC, WRITE_OWNER};

use super::volume::despite_scanners;
use super::{checked, is_unsupported, os_error};

/// Creates a file that only this user can open, and that [`copy`] can change.
pub(super) fn create_private(path: &Path) -> io::Result<File> {
    let mut options = OpenOptions::new();
    options.write(true).access_mode(GENERIC_READ | GENERIC_WRITE | WRITE_DAC | WRITE_OWNER);
    // Nobody else can open it while it still has the folder's access list.
    let unshared = options.clone().create_new(true).share_mode(0).open(path)?;
    let restricted = restrict_to_user(&unshared);
    drop(unshared);
    restricted.and_then(|()| despite_scanners(|| options.open(path))).inspect_err(|_| drop(fs::remove_file(path)))
}

/// The file's owner would not do: for an elevated process that is the group of administrators.
fn restrict_to_user(file: &File) -> io::Result<()> {
    // The process's own token, which needs no opening or closing.
    let token = std::ptr::without_provenance_mut(-4isize as usize);
    let (mut user, mut needed) = ([0u64; 16], 0);
    // SAFETY: the buffer has the length given, which is enough for a `TOKEN_USER` and the longest id after it.
    checked(unsafe {
        GetTokenInformation(token, TokenUser, user.as_mut_ptr().cast(), size_of_val(&user) as u32, &raw mut needed)
    })?;
    // Room for the list's header and one entry, with the longest id.
    let mut room = [0u32; 32];
    let (len, list) = (size_of_val(&room) as u32, room.as_mut_ptr().cast::<ACL>());
    // SAFETY: `list` is aligned and has `len` bytes, and `user` is aligned and starts with a `TOKEN_USER`.
    unsafe {
        checked(InitializeAcl(list, len, ACL_REVISION))?;
        checked(AddAccessAllowedAce(
            list,
            ACL_REVISION,
            FILE_ALL_ACCESS,
            (*user.as_ptr().cast::<TOKEN_USER>()).User.Sid,
        ))?;
        set_access_list(file, list, true)
    }
}

/// `new` must come from [`create_private`].
pub(super) fn copy(old: &File, new: &File) -> io::Result<()> {
    let Some(was) = Security::of(old)? else { return Ok(()) };
    let (handle, mut control, mut revision) = (new.as_raw_handle(), 0, 0);
    // SAFETY: the handle is open, and the descriptor and its parts last as long as `was`.
    unsafe {
        // Only an administrator may give a file away. The access list names people, whoever the owner is.
        SetSecurityInfo(handle, SE_FILE_OBJECT, OWNER_SECURITY_INFORMATION, was.owner, null_mut(), null(), null());
        checked(GetSecurityDescriptorControl(was.descriptor, &raw mut control, &raw mut revision))?;
        set_access_list(new, was.access_list, control & SE_DACL_PROTECTED != 0)
    }
}

/// A list that `is_protected` inherits nothing from the folder.
///
/// # Safety
///
/// `list` must be a valid access list, or null, which lets everybody in.
unsafe fn set_access_list(file: &File, list: *const ACL, is_protected: bool) -> io::Result<()> {
    let parts = DACL_SECURITY_INFORMATION
        | if is_protected { PROTECTED_DACL_SECURITY_INFORMATION } else { UNPROTECTED_DACL_SECURITY_INFORMATION };
    // SAFETY: the handle is open, and the call reads only the list.
    let code =
        unsafe { SetSecurityInfo(file.as_raw_handle(), SE_FILE_OBJECT, parts, null_mut(), null_mut(), list, null()) };
    has_access_lists(code).map(drop)
}

/// What a call's result says about the file system.
fn has_access_lists(code: WIN32_ERROR) -> io::Result<bool> {
    match os_error(code) {
        _ if code == ERROR_SUCCESS => Ok(true),
        error if is_unsupported(&error) => Ok(false),
        error => Err(error),
    }
}

/// A file's security descriptor, and two pointers into it, which may be null.
struct Security {
    descriptor: PSECURITY_DESCRIPTOR,
    owner: PSID,
    access_list: *mut ACL,
}

impl Security {
    fn of(file: &File) -> io::Result<Option<Self>> {
        let mut found = Self { descriptor: null_mut(), owner: null_mut(), access_list: null_mut() };
        // SAFETY: the handle is open, and the call writes only the three pointers.
        let code = unsafe {
            GetSecurityInfo(
                file.as_raw_handle(),
                SE_FILE_OBJECT,
                OWNER_SECURITY_INFORMATION | DACL_SECURITY_INFORMATION,
                &raw mut found.owner,
                null_mut(),
                &raw mut found.access_list,
                null_mut(),
                &raw mut found.descriptor,
            )
        };
        Ok(has_access_lists(code)?.then_some(found))
    }
}

impl Drop for Security {
    fn drop(&mut self) {
        // SAFETY: the descriptor is null or came from `GetSecurityInfo`, and its parts go with it.
        unsafe { LocalFree(self.descriptor) };
    }
}

#[cfg(test)]
pub(super) fn entry_count(file: &File) -> u16 {
    let security = Security::of(file).unwrap().unwrap();
    // SAFETY: the list is null or lasts as long as `security`.
    unsafe { security.access_list.as_ref() }.unwrap().AceCount
}
