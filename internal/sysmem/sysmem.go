// Package sysmem gives the memory that this process may use, as automemlimit finds it.
package sysmem

import "github.com/KimMachineGun/automemlimit/memlimit"

const fallback = 8 << 30

// Total returns the machine's memory in bytes, or the tightest limit of the process's cgroup and those around it if that is
// less. It is 8 GiB if neither is known.
func Total() int64 { return least(memlimit.FromSystem, memlimit.FromCgroup) }

func least(providers ...memlimit.Provider) int64 {
	var known int64
	for _, provide := range providers {
		if limit, err := provide(); err == nil && int64(limit) > 0 && (known == 0 || int64(limit) < known) {
			known = int64(limit)
		}
	}
	if known == 0 {
		return fallback
	}
	return known
}
