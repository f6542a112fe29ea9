"""Everything that speaks to Kafka or a Schema Registry."""
