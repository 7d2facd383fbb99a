"""Drives CaptureFile 1.2.0 for the differential tests.

Each line of standard input is a command with tab-separated arguments. Each answer is one line: a
value, `ok`, or `!` and the name of the exception. Records travel in files, each preceded by its
length as 8 bytes little-endian.
"""

import sys
import time
from pathlib import Path

from CaptureFile import CaptureFile


class Driver:
    def open_to_write(self, path, block_bytes):
        self.file = CaptureFile(
            path,
            to_write=True,
            encoding=None,
            use_os_file_locking=True,
            compression_block_size=int(block_bytes),
        )

    def open_to_read(self, path):
        self.file = CaptureFile(path, encoding=None, use_os_file_locking=True)

    def add(self, path):
        framed = Path(path).read_bytes()
        at = 0
        while at < len(framed):
            end = at + 8 + int.from_bytes(framed[at : at + 8], "little")
            self.file.add_record(framed[at + 8 : end])
            at = end

    def dump(self, path):
        # The library cannot iterate over an empty file.
        records = self.file if self.file.record_count() else ()
        with open(path, "wb") as out:
            out.writelines(len(record).to_bytes(8, "little") + record for record in records)

    def get(self, number):
        return self.file.record_at(int(number) + 1).hex()

    def count(self):
        return self.file.record_count()

    def metadata(self):
        metadata = self.file.get_metadata()
        return "none" if metadata is None else metadata.hex()

    def set_metadata(self, text):
        self.file.set_metadata(None if text == "none" else bytes.fromhex(text))

    def commit(self):
        self.file.commit()

    def refresh(self):
        if sys.platform == "win32":
            # The library leaves the first master in its buffer there, and would read it again.
            self.file._file.seek(0, 2)
        self.file.refresh()

    def lock_masters(self):
        self.file._acquire_master_nodes_lock_internal(True)

    def unlock_masters(self):
        self.file._acquire_master_nodes_lock_internal(False)

    def close(self):
        self.file.close()


def lock_without_seeking():
    """Gives the library's locks on Windows, at the places that it asks for, straight to the system.

    It names a place by seeking there, behind its own buffer, and wine cannot seek that far.
    """
    import ctypes
    import msvcrt

    library = sys.modules[CaptureFile.__module__]
    places = {}

    def locking(descriptor, mode, length):
        kernel = ctypes.windll.kernel32
        call = kernel.UnlockFile if mode == msvcrt.LK_UNLCK else kernel.LockFile
        handle = ctypes.c_void_p(msvcrt.get_osfhandle(descriptor))
        high, low = map(ctypes.c_uint32, divmod(places[descriptor], 1 << 32))
        for _ in range(100):
            if call(handle, low, high, length, 0):
                return
            time.sleep(0.01)
        raise ctypes.WinError()

    library.lseek = lambda descriptor, place, _: places.update({descriptor: place})
    msvcrt.locking = locking


def main():
    if sys.platform == "win32":
        lock_without_seeking()
    driver = Driver()
    for line in sys.stdin:
        command, *arguments = line.rstrip("\n").split("\t")
        try:
            answer = getattr(driver, command)(*arguments)
        except Exception as error:  # noqa: BLE001 - the Rust side judges every failure
            answer = f"!{type(error).__name__}"
        print("ok" if answer is None else answer, flush=True)


if __name__ == "__main__":
    main()
