import java.util.regex.Matcher;
import java.util.regex.Pattern;

record Job(String workload, int size, int rounds, int threads, boolean watchStalls, int fullCollections) {
    /** The JSON is flat, so each field can be found by its name. */
    static Job parse(String json) {
        return new Job(
                field(json, "workload"),
                Integer.parseInt(field(json, "size")),
                Integer.parseInt(field(json, "rounds")),
                Integer.parseInt(field(json, "threads")),
                Boolean.parseBoolean(field(json, "watch_stalls")),
                Integer.parseInt(field(json, "full_collections")));
    }

    private static String field(String json, String name) {
        Matcher matcher = Pattern.compile('"' + name + "\"\\s*:\\s*\"?(\\w+)").matcher(json);
        Workload.require(matcher.find(), "expected a job from besom-bench, in JSON");
        return matcher.group(1);
    }

    /** Enough steps to have the code compiled, on a heap too small to burden the run that counts. */
    Job warmUp() {
        int smaller = Math.min(size, workload.equals("BinaryTrees") ? 14 : 1000);
        return new Job(workload, smaller, Math.min(rounds, 50_000), threads, watchStalls, 0);
    }

    Workload create(int thread, Meter meter) {
        return switch (workload) {
            case "BinaryTrees" -> new BinaryTrees(this, thread, meter);
            case "TreeTable" -> new TreeTable(this, thread, meter);
            case "ShortLived" -> new ShortLived(this, thread, meter);
            case "Server" -> new Server(this, thread, meter, 256);
            case "StoringServer" -> new Server(this, thread, meter, 1);
            case "Splay" -> new Splay(this, thread, meter);
            default -> throw new IllegalArgumentException("the JVM cannot run " + workload);
        };
    }
}
