import com.sun.management.OperatingSystemMXBean;
import java.lang.management.ManagementFactory;
import java.util.ArrayList;
import java.util.List;

/** Takes one thread's measurements. */
final class Meter {
    private static final long SHORTEST_STALL_NANOS = 20_000;

    /** Time, and the CPU time of the whole process. */
    record Cost(long nanos, long cpuNanos) {
        private static final OperatingSystemMXBean SYSTEM =
                ManagementFactory.getPlatformMXBean(OperatingSystemMXBean.class);

        static Cost now() {
            return new Cost(System.nanoTime(), SYSTEM.getProcessCpuTime());
        }

        Cost untilNow() {
            Cost now = now();
            return new Cost(now.nanos - nanos, now.cpuNanos - cpuNanos);
        }

        String jsonFields() {
            return "\"time\": " + nanos / 1e9 + ", \"cpu_time\": " + cpuNanos / 1e9;
        }
    }

    private record Stall(long start, long duration) {
        String json() {
            return "{\"start\": " + start / 1e9 + ", \"duration\": " + duration / 1e9 + "}";
        }
    }

    private final Cost start;
    private final boolean watching;
    private final List<Stall> stalls = new ArrayList<>(4096);
    private long last;
    private Cost built;

    Meter(Cost start, boolean watching) {
        this.start = start;
        this.watching = watching;
    }

    /** Stalls count from here. */
    void startWatching() {
        stalls.clear();
        last = System.nanoTime();
    }

    /** Ends a step. */
    void lap() {
        if (watching) {
            long now = System.nanoTime();
            if (now - last >= SHORTEST_STALL_NANOS) {
                stalls.add(new Stall(last - start.nanos, now - last));
            }
            last = now;
        }
    }

    /** Says that the live heap is complete. */
    void noteBuilt() {
        built = start.untilNow();
        startWatching();
    }

    /** Null for a workload that does not say. */
    Cost built() {
        return built;
    }

    List<String> jsonStalls() {
        return stalls.stream().map(Stall::json).toList();
    }
}
