import java.util.ArrayList;
import java.util.List;
import java.util.Objects;

/** The worker for the JVM. It takes a job and prints a report, as the workers in Rust do. */
public final class Worker {
    private static final int WARM_UP_RUNS = 3;

    public static void main(String[] arguments) throws InterruptedException {
        Thread.setDefaultUncaughtExceptionHandler((thread, error) -> {
            error.printStackTrace();
            Runtime.getRuntime().halt(1);
        });
        Job job = Job.parse(String.join(" ", arguments));
        for (int run = 0; run < WARM_UP_RUNS; run++) {
            run(job.warmUp());
        }
        System.out.println(run(job));
    }

    /** Returns the report. */
    private static String run(Job job) throws InterruptedException {
        List<Workload> workloads = new ArrayList<>();
        List<Thread> threads = new ArrayList<>();
        Meter.Cost start = Meter.Cost.now();
        for (int index = 0; index < job.threads(); index++) {
            Workload workload = job.create(index, new Meter(start, job.watchStalls()));
            Thread thread = new Thread(workload::run);
            thread.start();
            workloads.add(workload);
            threads.add(thread);
        }
        for (Thread thread : threads) {
            thread.join();
        }
        Meter.Cost total = start.untilNow();

        List<Meter.Cost> collections = new ArrayList<>();
        for (int count = 0; count < job.fullCollections(); count++) {
            Meter.Cost before = Meter.Cost.now();
            System.gc();
            collections.add(before.untilNow());
        }
        workloads.forEach(Workload::check);

        List<Meter> meters = workloads.stream().map(workload -> workload.meter).toList();
        String built = meters.stream()
                .map(Meter::built)
                .filter(Objects::nonNull)
                .max((a, b) -> Long.compare(a.nanos(), b.nanos()))
                .map(cost -> "{" + cost.jsonFields() + "}")
                .orElse("null");
        return """
                {%s, "built": %s, "stalls": %s, "full_collections": %s, \
                "full_collection_cpu_times": %s, "checksum": %s}"""
                .formatted(
                        total.jsonFields(),
                        built,
                        job.watchStalls() ? meters.stream().map(Meter::jsonStalls).toList() : "[]",
                        collections.stream().map(cost -> cost.nanos() / 1e9).toList(),
                        collections.stream().map(cost -> cost.cpuNanos() / 1e9).toList(),
                        Long.toUnsignedString(workloads.stream().mapToLong(Workload::checksum).sum()));
    }
}
