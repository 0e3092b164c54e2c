package main

type record struct {
	links [2]*record
	note  *note
	id    int
}

type note struct {
	record        uint32
	version, seal int
}

func newNote(record, version int) *note {
	return &note{uint32(record), version, record ^ version}
}

func (r *record) version() int {
	n := r.note
	require(n.record == uint32(r.id) && n.seal == r.id^n.version, "a note is damaged")
	return n.version
}

// server replaces a note once in storeEvery requests, which is a power of two.
func server(storeEvery int) workload {
	return func(j job, thread int, m *meter) func() {
		r := random(thread)
		records := make([]*record, j.Size)
		for id := range records {
			records[id] = &record{note: newNote(id, 0), id: id}
		}
		for _, from := range records {
			from.links = [2]*record{records[r.below(j.Size)], records[r.below(j.Size)]}
		}
		m.noteBuilt()
		for request := range j.Rounds {
			asked := records[r.below(j.Size)]
			version := asked.version()
			m.sum.add(buildAndSum(tableTreeDepth, asked.id+version))
			if request&(storeEvery-1) == 0 {
				asked.note = newNote(asked.id, version+1)
			}
			m.lap()
		}
		return func() {
			r, stores := random(thread), 0
			for id, each := range records {
				require(each.id == id, "a record is damaged")
				for _, link := range each.links {
					require(link.id == r.below(j.Size), "a link is damaged")
				}
				stores += each.version()
			}
			require(stores == (j.Rounds+storeEvery-1)/storeEvery, "a note was lost")
		}
	}
}
