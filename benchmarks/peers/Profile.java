import com.fasterxml.jackson.core.JsonFactory;
import com.fasterxml.jackson.core.JsonParser;
import com.fasterxml.jackson.core.JsonToken;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.ByteBuffer;
import java.util.Properties;
import java.util.Scanner;
import java.util.StringJoiner;
import java.util.UUID;
import java.util.concurrent.CountDownLatch;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.streams.KafkaStreams;
import org.apache.kafka.streams.StoreQueryParameters;
import org.apache.kafka.streams.Topology;
import org.apache.kafka.streams.processor.api.Processor;
import org.apache.kafka.streams.processor.api.ProcessorContext;
import org.apache.kafka.streams.processor.api.Record;
import org.apache.kafka.streams.state.KeyValueStore;
import org.apache.kafka.streams.state.QueryableStoreTypes;
import org.apache.kafka.streams.state.Stores;

/**
 * Kafka Streams, exactly once, with a cached in-memory store. Each task keeps its own bins, so nothing is
 * repartitioned, and Jackson's streaming parser reads only the two fields. The clock starts at the first record.
 *
 * <p>usage: Profile.java SERVERS STATE_FOLDER
 */
public class Profile implements Processor<byte[], byte[], Void, Void> {
    static final JsonFactory JSON = new JsonFactory();
    static long seen, events, cpu, wall;
    static CountDownLatch done;
    KeyValueStore<Integer, byte[]> bins;

    static long cpuNow() {
        return ProcessHandle.current().info().totalCpuDuration().orElseThrow().toNanos();
    }

    @Override
    public void init(ProcessorContext<Void, Void> context) {
        bins = context.getStateStore("bins");
    }

    @Override
    public void process(Record<byte[], byte[]> record) {
        if (seen++ == 0) {
            cpu = -cpuNow();
            wall = -System.nanoTime();
        }
        double distance = Double.NaN, delay = Double.NaN;
        try (JsonParser parser = JSON.createParser(record.value())) {
            parser.nextToken();
            for (String name; (name = parser.nextFieldName()) != null; ) {
                if (parser.nextToken() == JsonToken.VALUE_NULL) continue;
                if (name.equals("distance")) distance = parser.getDoubleValue();
                else if (name.equals("arr_delay")) delay = parser.getDoubleValue();
            }
        } catch (IOException error) {
            throw new UncheckedIOException(error);
        }
        if (!Double.isNaN(delay)) add((int) (distance / 50), delay);
        if (seen == events) {
            cpu += cpuNow();
            wall += System.nanoTime();
            done.countDown();
        }
    }

    void add(int bin, double delay) {
        byte[] stored = bins.get(bin);
        ByteBuffer old = ByteBuffer.wrap(stored == null ? new byte[24] : stored);
        double entries = old.getDouble() + 1, mean = old.getDouble(), squares = old.getDouble();
        double next = mean + (delay - mean) / entries;
        ByteBuffer cell = ByteBuffer.allocate(24).putDouble(entries).putDouble(next);
        bins.put(bin, cell.putDouble(squares + (delay - mean) * (delay - next)).array());
    }

    public static void main(String[] arguments) throws InterruptedException {
        for (Scanner input = new Scanner(System.in); input.hasNext(); ) {
            String topic = input.next();
            seen = 0;
            events = input.nextLong();
            done = new CountDownLatch(1);
            Properties properties = new Properties();
            properties.put("application.id", UUID.randomUUID().toString());
            properties.put("bootstrap.servers", arguments[0]);
            properties.put("state.dir", arguments[1]);
            properties.put("processing.guarantee", "exactly_once_v2");
            properties.put("commit.interval.ms", 250);
            properties.put("max.poll.records", 10_000);
            properties.put("buffered.records.per.partition", 20_000);
            var bytes = Serdes.ByteArray();
            var store = Stores.keyValueStoreBuilder(Stores.inMemoryKeyValueStore("bins"), Serdes.Integer(), bytes);
            Topology topology = new Topology()
                .addSource("flights", bytes.deserializer(), bytes.deserializer(), topic)
                .addProcessor("profile", Profile::new, "flights")
                .addStateStore(store.withCachingEnabled(), "profile");
            try (KafkaStreams streams = new KafkaStreams(topology, properties)) {
                streams.start();
                done.await();
                StringJoiner rows = new StringJoiner(",", "[", "]");
                var query = StoreQueryParameters.fromNameAndType("bins", QueryableStoreTypes.<Integer, byte[]>keyValueStore());
                try (var cells = streams.store(query).all()) {
                    cells.forEachRemaining(cell -> {
                        ByteBuffer it = ByteBuffer.wrap(cell.value);
                        rows.add("[%d,%s,%s,%s]".formatted(cell.key, it.getDouble(), it.getDouble(), it.getDouble()));
                    });
                }
                System.out.printf("{\"cpu\":%s,\"wall\":%s,\"bins\":%s}%n", cpu / 1e9, wall / 1e9, rows);
            }
        }
    }
}
