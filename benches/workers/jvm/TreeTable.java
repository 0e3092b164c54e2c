final class TreeTable extends Workload {
    private final Tree[] table = new Tree[size];

    TreeTable(Job job, int thread, Meter meter) {
        super(job, thread, meter);
    }

    @Override
    void run() {
        meter.startWatching();
        for (int step = 0; step < size + rounds; step++) {
            fill(step < size ? step : random.below(size));
        }
    }

    private void fill(int slot) {
        addToChecksum(slot);
        table[slot] = Tree.full(Tree.TABLE_DEPTH, slot);
        meter.lap();
    }

    @Override
    void check() {
        for (int slot = 0; slot < size; slot++) {
            require(table[slot].sum() == Tree.size(Tree.TABLE_DEPTH) * slot, "a tree is damaged");
        }
    }
}
