package main

import "log"

// A workload does one thread's work, as its namesake in ../src/workloads does. It returns the final
// check, which keeps the heap alive until then.
type workload func(j job, thread int, m *meter) (check func())

var workloads = map[string]workload{
	"BinaryTrees":   binaryTrees,
	"TreeTable":     treeTable,
	"ShortLived":    shortLived,
	"Server":        server(256),
	"StoringServer": server(1),
	"Splay":         splayTree,
}

func require(holds bool, otherwise string) {
	if !holds {
		log.Fatal(otherwise)
	}
}

// random is the generator of ../src/random.rs.
type random uint64

func (r *random) below(limit int) int {
	*r += 0x9e3779b97f4a7c15
	bits := uint64(*r)
	bits = (bits ^ bits>>30) * 0xbf58476d1ce4e5b9
	bits = (bits ^ bits>>27) * 0x94d049bb133111eb
	return int((bits >> 32) * uint64(limit) >> 32)
}

type checksum uint64

func (c *checksum) add(number int) {
	*c = *c*31 + checksum(number)
}
