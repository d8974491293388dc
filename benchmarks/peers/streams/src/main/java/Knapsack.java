import com.fasterxml.jackson.databind.ObjectMapper;
import com.fasterxml.jackson.databind.ObjectReader;
import com.fasterxml.jackson.databind.ObjectWriter;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.math.BigDecimal;
import java.nio.ByteBuffer;
import java.util.Properties;
import org.apache.kafka.common.serialization.Serde;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.streams.KafkaStreams;
import org.apache.kafka.streams.StreamsBuilder;
import org.apache.kafka.streams.StreamsConfig;
import org.apache.kafka.streams.kstream.Consumed;
import org.apache.kafka.streams.kstream.Produced;
import org.apache.kafka.streams.processor.api.ContextualFixedKeyProcessor;
import org.apache.kafka.streams.processor.api.FixedKeyProcessorContext;
import org.apache.kafka.streams.processor.api.FixedKeyRecord;
import org.apache.kafka.streams.state.KeyValueStore;
import org.apache.kafka.streams.state.Stores;

/** The knapsack rule on Kafka Streams. Arguments: bootstrap, prefix, state folder, cents, low, high, commit ms. */
public final class Knapsack {
  public record Item(String stream, String id, double value, double weight) {}

  public record Decision(
      int v, String budget, String stream, long seq, String id, long ts, long offset, String action,
      String reason, String amount, double value, double threshold, String spent, String remaining) {}

  record Ledger(long seq, long spent) {}

  static final class Rule extends ContextualFixedKeyProcessor<String, Item, Decision> {
    private final long total;
    private final double low;
    private final double alpha;
    private KeyValueStore<String, Ledger> ledgers;

    Rule(long total, double low, double high) {
      this.total = total;
      this.low = low;
      this.alpha = 1 + Math.log(high / low);
    }

    @Override
    public void init(FixedKeyProcessorContext<String, Decision> context) {
      super.init(context);
      ledgers = context.getStateStore("ledgers");
    }

    @Override
    public void process(FixedKeyRecord<String, Item> record) {
      Item item = record.value();
      Ledger before = ledgers.get(record.key());
      long seq = before == null ? 1 : before.seq() + 1;
      long spent = before == null ? 0 : before.spent();
      long cents = Math.round(item.weight() * 100);
      double threshold = Math.max(low, low * Math.exp(alpha * spent / total - 1));
      boolean above = item.value() / item.weight() >= threshold * (1 - 1e-12);
      long amount = above && spent + cents <= total ? cents : 0;
      spent += amount;
      ledgers.put(record.key(), new Ledger(seq, spent));
      String reason = amount > 0 ? "above_threshold" : above ? "does_not_fit" : "below_threshold";
      context().forward(record.withValue(new Decision(
          1, record.key(), item.stream(), seq, item.id(), record.timestamp(),
          context().recordMetadata().orElseThrow().offset(), amount > 0 ? "accept" : "reject", reason,
          money(amount), item.value(), threshold, money(spent), money(total - spent))));
    }
  }

  static String money(long cents) {
    return BigDecimal.valueOf(cents, 2).toString();
  }

  static <T> Serde<T> json(Class<T> type) {
    ObjectMapper mapper = new ObjectMapper();
    ObjectReader reader = mapper.readerFor(type);
    ObjectWriter writer = mapper.writerFor(type);
    return Serdes.serdeFrom(
        (topic, value) -> {
          try {
            return writer.writeValueAsBytes(value);
          } catch (IOException error) {
            throw new UncheckedIOException(error);
          }
        },
        (topic, bytes) -> {
          try {
            return reader.readValue(bytes);
          } catch (IOException error) {
            throw new UncheckedIOException(error);
          }
        });
  }

  public static void main(String[] args) {
    Properties settings = new Properties();
    settings.put(StreamsConfig.BOOTSTRAP_SERVERS_CONFIG, args[0]);
    settings.put(StreamsConfig.APPLICATION_ID_CONFIG, args[1]);
    settings.put(StreamsConfig.STATE_DIR_CONFIG, args[2]);
    settings.put(StreamsConfig.PROCESSING_GUARANTEE_CONFIG, StreamsConfig.EXACTLY_ONCE_V2);
    settings.put(StreamsConfig.COMMIT_INTERVAL_MS_CONFIG, Long.parseLong(args[6]));
    settings.put(StreamsConfig.producerPrefix("batch.size"), 262144);

    Serde<Ledger> packed = Serdes.serdeFrom(
        (topic, ledger) -> ByteBuffer.allocate(16).putLong(ledger.seq()).putLong(ledger.spent()).array(),
        (topic, bytes) -> new Ledger(ByteBuffer.wrap(bytes).getLong(0), ByteBuffer.wrap(bytes).getLong(8)));
    long total = Long.parseLong(args[3]);
    double low = Double.parseDouble(args[4]);
    double high = Double.parseDouble(args[5]);

    StreamsBuilder builder = new StreamsBuilder();
    builder.addStateStore(
        Stores.keyValueStoreBuilder(Stores.persistentKeyValueStore("ledgers"), Serdes.String(), packed)
            .withCachingEnabled());
    builder.stream(args[1] + ".events", Consumed.with(Serdes.String(), json(Item.class)))
        .processValues(() -> new Rule(total, low, high), "ledgers")
        .to(args[1] + ".decisions", Produced.with(Serdes.String(), json(Decision.class)));

    KafkaStreams streams = new KafkaStreams(builder.build(), settings);
    Runtime.getRuntime().addShutdownHook(new Thread(streams::close));
    streams.start();
  }
}
