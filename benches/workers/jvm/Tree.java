record Tree(Tree left, Tree right, int value) {
    static final int TABLE_DEPTH = 5;

    static long size(int depth) {
        return (2L << depth) - 1;
    }

    static Tree full(int depth, int value) {
        return depth == 0
                ? new Tree(null, null, value)
                : new Tree(full(depth - 1, value), full(depth - 1, value), value);
    }

    static Tree balanced(int nodes) {
        return nodes == 0 ? null : new Tree(balanced(nodes / 2), balanced(nodes - nodes / 2 - 1), 1);
    }

    static long buildAndSum(int depth, int value) {
        long total = full(depth, value).sum();
        Workload.require(total == size(depth) * value, "a new tree is damaged");
        return total;
    }

    long sum() {
        return value + (left == null ? 0 : left.sum()) + (right == null ? 0 : right.sum());
    }
}
