// The worker for Go. It takes a job and prints a report, as the workers in Rust do.
package main

import (
	"encoding/json"
	"log"
	"os"
	"runtime"
	"sync"
	"syscall"
	"time"
)

const shortestStall = 20 * time.Microsecond

type job struct {
	Workload        string `json:"workload"`
	Size            int    `json:"size"`
	Rounds          int    `json:"rounds"`
	Threads         int    `json:"threads"`
	WatchStalls     bool   `json:"watch_stalls"`
	FullCollections int    `json:"full_collections"`
}

// A cost is counted from the start of the job, in seconds.
type cost struct {
	Time    float64 `json:"time"`
	CPUTime float64 `json:"cpu_time"`
}

type stall struct {
	Start    float64 `json:"start"`
	Duration float64 `json:"duration"`
}

type report struct {
	cost
	Built                  *cost     `json:"built"`
	Stalls                 [][]stall `json:"stalls"`
	FullCollections        []float64 `json:"full_collections"`
	FullCollectionCPUTimes []float64 `json:"full_collection_cpu_times"`
	Checksum               checksum  `json:"checksum"`
}

// A meter takes one thread's measurements.
type meter struct {
	start    time.Time
	cpuTime  time.Duration
	watching bool
	last     time.Duration
	stalls   []stall
	built    *cost
	sum      checksum
}

func (m *meter) cost() cost {
	return cost{time.Since(m.start).Seconds(), (cpuTime() - m.cpuTime).Seconds()}
}

// lap ends a step.
func (m *meter) lap() {
	if m.watching {
		m.watch()
	}
}

func (m *meter) watch() {
	now := time.Since(m.start)
	if now-m.last >= shortestStall {
		m.stalls = append(m.stalls, stall{m.last.Seconds(), (now - m.last).Seconds()})
	}
	m.last = now
}

// noteBuilt says that the live heap is complete. Stalls count from here.
func (m *meter) noteBuilt() {
	built := m.cost()
	m.built, m.stalls, m.last = &built, m.stalls[:0], time.Since(m.start)
}

func cpuTime() time.Duration {
	var usage syscall.Rusage
	if err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage); err != nil {
		log.Fatal(err)
	}
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

func run(j job, work workload) report {
	start := meter{start: time.Now(), cpuTime: cpuTime(), watching: j.WatchStalls}
	meters, checks := make([]*meter, j.Threads), make([]func(), j.Threads)
	var threads sync.WaitGroup
	for thread := range j.Threads {
		threads.Go(func() {
			m := start
			m.stalls = make([]stall, 0, 4096)
			meters[thread], checks[thread] = &m, work(j, thread, &m)
		})
	}
	threads.Wait()

	r := report{cost: start.cost(), Stalls: [][]stall{}, FullCollections: []float64{}, FullCollectionCPUTimes: []float64{}}
	for range j.FullCollections {
		before := start.cost()
		runtime.GC()
		after := start.cost()
		r.FullCollections = append(r.FullCollections, after.Time-before.Time)
		r.FullCollectionCPUTimes = append(r.FullCollectionCPUTimes, after.CPUTime-before.CPUTime)
	}
	for thread, m := range meters {
		checks[thread]()
		r.Checksum += m.sum
		if j.WatchStalls {
			r.Stalls = append(r.Stalls, m.stalls)
		}
		if r.Built == nil || m.built.Time > r.Built.Time {
			r.Built = m.built
		}
	}
	return r
}

func main() {
	log.SetFlags(0)
	var j job
	if len(os.Args) != 2 || json.Unmarshal([]byte(os.Args[1]), &j) != nil {
		log.Fatal("expected a job from besom-bench, in JSON")
	}
	work, ok := workloads[j.Workload]
	if !ok {
		log.Fatalf("go cannot run %s", j.Workload)
	}
	if err := json.NewEncoder(os.Stdout).Encode(run(j, work)); err != nil {
		log.Fatal(err)
	}
}
