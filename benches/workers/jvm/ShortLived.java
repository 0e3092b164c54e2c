final class ShortLived extends Workload {
    private Tree large;

    ShortLived(Job job, int thread, Meter meter) {
        super(job, thread, meter);
    }

    @Override
    void run() {
        large = Tree.balanced(size);
        meter.noteBuilt();
        for (int round = 1; round <= rounds; round++) {
            addToChecksum(Tree.buildAndSum(4 + round % 5, round));
            meter.lap();
        }
    }

    @Override
    void check() {
        require(large.sum() == size, "the large tree is damaged");
    }
}
