import java.util.Map;
import org.apache.kafka.common.errors.PolicyViolationException;
import org.apache.kafka.server.policy.AlterConfigPolicy;
import org.apache.kafka.server.policy.CreateTopicPolicy;

/** Topics named cloud* get a managed service's limits, and uncompacted* may not be compacted. */
public class CloudPolicy implements CreateTopicPolicy, AlterConfigPolicy {
    public void validate(CreateTopicPolicy.RequestMetadata request) {
        check(request.topic(), request.configs());
    }

    public void validate(AlterConfigPolicy.RequestMetadata request) {
        check(request.resource().name(), request.configs());
    }

    private void check(String topic, Map<String, String> settings) {
        if (topic.startsWith("uncompacted") && "compact".equals(settings.get("cleanup.policy"))) {
            throw new PolicyViolationException("this plan has no compaction");
        }
        if (!topic.startsWith("cloud")) {
            return;
        }
        String segment = settings.get("segment.bytes");
        if (segment != null && Long.parseLong(segment) < 52_428_800) {
            throw new PolicyViolationException("segment.bytes is below 52428800");
        }
        for (String fixed : new String[] {"min.cleanable.dirty.ratio", "unclean.leader.election.enable"}) {
            if (settings.containsKey(fixed)) {
                throw new PolicyViolationException(fixed + " can't be set");
            }
        }
    }

    public void configure(Map<String, ?> settings) {}

    public void close() {}
}
