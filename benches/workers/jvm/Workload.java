/** One thread's work. Each kind does what its namesake in ../src/workloads does. */
abstract class Workload {
    /** The generator of ../src/random.rs. */
    static final class Random {
        private long state;

        Random(int seed) {
            state = seed;
        }

        int below(int limit) {
            long bits = state += 0x9e3779b97f4a7c15L;
            bits = (bits ^ bits >>> 30) * 0xbf58476d1ce4e5b9L;
            bits = (bits ^ bits >>> 27) * 0x94d049bb133111ebL;
            return (int) ((bits >>> 32) * limit >>> 32);
        }
    }

    final int size;
    final int rounds;
    final int seed;
    final Random random;
    final Meter meter;
    private long checksum;

    Workload(Job job, int thread, Meter meter) {
        size = job.size();
        rounds = job.rounds();
        seed = thread;
        random = new Random(seed);
        this.meter = meter;
    }

    abstract void run();

    /** Checks what is left at the end. */
    abstract void check();

    final void addToChecksum(long number) {
        checksum = checksum * 31 + number;
    }

    final long checksum() {
        return checksum;
    }

    static void require(boolean holds, String otherwise) {
        if (!holds) {
            throw new IllegalStateException(otherwise);
        }
    }
}
