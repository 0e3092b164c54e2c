import java.util.Arrays;

final class Splay extends Workload {
    private static final int PAYLOAD_DEPTH = 2;
    private static final int PAYLOAD_NUMBERS = 10;

    private static final class Node {
        final int key;
        Node lesser;
        Node greater;
        final Tree tree;
        final int[] numbers = new int[PAYLOAD_NUMBERS];

        Node(int key) {
            this.key = key;
            tree = Tree.full(PAYLOAD_DEPTH, key);
            Arrays.fill(numbers, key);
        }

        long payload() {
            long total = tree.sum();
            for (int number : numbers) {
                total += number;
            }
            require(total == (Tree.size(PAYLOAD_DEPTH) + PAYLOAD_NUMBERS) * key, "a payload is damaged");
            return total;
        }
    }

    private Node root;
    private int nodes;

    Splay(Job job, int thread, Meter meter) {
        super(job, thread, meter);
    }

    @Override
    void run() {
        while (nodes < size) {
            insert(random.below(2 * size));
        }
        meter.noteBuilt();
        for (int round = 0; round < rounds; round++) {
            if (!insert(random.below(2 * size))) {
                addToChecksum(root.payload());
                removeRoot();
            }
            meter.lap();
        }
    }

    /** Leaves the key at the root. Returns false if it was in the tree already. */
    private boolean insert(int key) {
        Node top = root == null ? null : splay(root, key);
        if (top != null && top.key == key) {
            root = top;
            return false;
        }
        root = new Node(key);
        nodes++;
        if (top != null && key > top.key) {
            root.lesser = top;
            root.greater = top.greater;
            top.greater = null;
        } else if (top != null) {
            root.greater = top;
            root.lesser = top.lesser;
            top.lesser = null;
        }
        return true;
    }

    private void removeRoot() {
        Node removed = root;
        nodes--;
        if (removed.lesser == null) {
            root = removed.greater;
        } else {
            root = splay(removed.lesser, removed.key);
            root.greater = removed.greater;
        }
    }

    /** Brings the key to the top, or else a neighbour of it. */
    private static Node splay(Node top, int key) {
        Node lesser = null, lastLesser = null, greater = null, lastGreater = null;
        while (top.key != key) {
            if (key < top.key) {
                Node child = top.lesser;
                if (child != null && key < child.key) {
                    top.lesser = child.greater;
                    child.greater = top;
                    top = child;
                }
                if (top.lesser == null) {
                    break;
                } else if (lastGreater == null) {
                    greater = top;
                } else {
                    lastGreater.lesser = top;
                }
                lastGreater = top;
                top = top.lesser;
            } else {
                Node child = top.greater;
                if (child != null && key > child.key) {
                    top.greater = child.lesser;
                    child.lesser = top;
                    top = child;
                }
                if (top.greater == null) {
                    break;
                } else if (lastLesser == null) {
                    lesser = top;
                } else {
                    lastLesser.greater = top;
                }
                lastLesser = top;
                top = top.greater;
            }
        }
        if (lastLesser != null) {
            lastLesser.greater = top.lesser;
            top.lesser = lesser;
        }
        if (lastGreater != null) {
            lastGreater.lesser = top.greater;
            top.greater = greater;
        }
        return top;
    }

    private static int count(Node node, int least, int limit) {
        if (node == null) {
            return 0;
        }
        require(least <= node.key && node.key < limit, "a key is out of order");
        node.payload();
        return 1 + count(node.lesser, least, node.key) + count(node.greater, node.key + 1, limit);
    }

    @Override
    void check() {
        require(count(root, 0, 2 * size) == nodes, "a node was lost");
    }
}
