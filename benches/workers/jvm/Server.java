final class Server extends Workload {
    private record Note(int record, long version, long seal) {
        Note(int record, long version) {
            this(record, version, record ^ version);
        }
    }

    private static final class Row {
        Row first;
        Row second;
        Note note;
        final int id;

        Row(int id) {
            this.id = id;
            note = new Note(id, 0);
        }

        long version() {
            require(note.record == id && note.seal == (id ^ note.version), "a note is damaged");
            return note.version;
        }
    }

    private final Row[] records = new Row[size];
    /** A power of two. */
    private final int storeEvery;

    Server(Job job, int thread, Meter meter, int storeEvery) {
        super(job, thread, meter);
        this.storeEvery = storeEvery;
    }

    @Override
    void run() {
        build();
        meter.noteBuilt();
        for (int request = 0; request < rounds; request++) {
            serve(request, records[random.below(size)]);
            meter.lap();
        }
    }

    private void build() {
        for (int id = 0; id < size; id++) {
            records[id] = new Row(id);
        }
        for (Row record : records) {
            record.first = records[random.below(size)];
            record.second = records[random.below(size)];
        }
    }

    private void serve(int request, Row record) {
        long version = record.version();
        addToChecksum(Tree.buildAndSum(Tree.TABLE_DEPTH, record.id + (int) version));
        if ((request & storeEvery - 1) == 0) {
            record.note = new Note(record.id, version + 1);
        }
    }

    @Override
    void check() {
        Random again = new Random(seed);
        long stores = 0;
        for (int id = 0; id < size; id++) {
            Row record = records[id];
            require(
                    record.id == id
                            && record.first.id == again.below(size)
                            && record.second.id == again.below(size),
                    "a record is damaged");
            stores += record.version();
        }
        require(stores == (rounds + storeEvery - 1) / storeEvery, "a note was lost");
    }
}
