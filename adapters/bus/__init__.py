"""Topics of records: Kafka, or the same interface inside one process."""
