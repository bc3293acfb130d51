import java.util.Map;
import org.apache.kafka.common.errors.PolicyViolationException;
import org.apache.kafka.server.policy.CreateTopicPolicy;

/** A hosted cluster's limits on new topics, for those whose names start with "capped". */
public class CappedTopics implements CreateTopicPolicy {
    public void validate(RequestMetadata request) {
        if (!request.topic().startsWith("capped")) return;
        if (Long.parseLong(request.configs().getOrDefault("max.message.bytes", "0")) > 8 << 20)
            throw new PolicyViolationException("max.message.bytes may be at most 8 MiB");
        if (request.configs().containsKey("max.compaction.lag.ms"))
            throw new PolicyViolationException("max.compaction.lag.ms may not be set");
    }

    public void configure(Map<String, ?> configs) {}

    public void close() {}
}
