//go:build unix

package sandbox

import (
	"io/fs"
	"os"
	"syscall"
)

// reserve maps size bytes of zeroes that take no room until they are touched.
// It returns nil if the system refuses.
func reserve(size int) []byte {
	mapped, err := syscall.Mmap(-1, 0, size, syscall.PROT_READ|syscall.PROT_WRITE, syscall.MAP_ANON|syscall.MAP_PRIVATE)
	if err != nil {
		return nil
	}
	return mapped
}

func unreserve(mapped []byte) {
	_ = syscall.Munmap(mapped) // It fails only for what is not a mapping.
}

func othersCanWrite(info fs.FileInfo) bool {
	stat, ok := info.Sys().(*syscall.Stat_t)
	return info.Mode().Perm()&0o022 != 0 || ok && stat.Uid != 0 && int(stat.Uid) != os.Geteuid()
}
