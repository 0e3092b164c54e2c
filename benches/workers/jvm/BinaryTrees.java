final class BinaryTrees extends Workload {
    private static final int LEAST_DEPTH = 4;

    private record Pair(Pair left, Pair right) {
        static Pair build(int depth) {
            return depth == 0 ? new Pair(null, null) : new Pair(build(depth - 1), build(depth - 1));
        }

        int count() {
            return left == null ? 1 : 1 + left.count() + right.count();
        }
    }

    private Pair longLived;

    BinaryTrees(Job job, int thread, Meter meter) {
        super(job, thread, meter);
    }

    @Override
    void run() {
        meter.startWatching();
        buildAndDiscard(size + 1);
        longLived = Pair.build(size);
        meter.lap();
        for (int depth = LEAST_DEPTH; depth <= size; depth += 2) {
            for (int left = 1 << (size - depth + LEAST_DEPTH); left > 0; left--) {
                buildAndDiscard(depth);
            }
        }
    }

    private void buildAndDiscard(int depth) {
        int nodes = Pair.build(depth).count();
        require(nodes == Tree.size(depth), "a new tree is damaged");
        addToChecksum(nodes);
        meter.lap();
    }

    @Override
    void check() {
        require(longLived.count() == Tree.size(size), "the large tree is damaged");
    }
}
