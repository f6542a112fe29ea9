# Scales the workers on their consumer group's lag, over all its topics, and never beyond the number of partitions.
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: histream-worker
  labels: {app.kubernetes.io/name: histream, app.kubernetes.io/component: worker}
spec:
  scaleTargetRef: {name: histream-worker}
  minReplicaCount: 2  # never 0: only a running worker notices a new histogram
  maxReplicaCount: 16
  advanced:
    horizontalPodAutoscalerConfig:
      behavior:
        scaleUp:
          stabilizationWindowSeconds: 60
          policies:
            - {type: Percent, value: 100, periodSeconds: 60}
        scaleDown:
          stabilizationWindowSeconds: 600
          policies:
            - {type: Pods, value: 1, periodSeconds: 120}
  triggers:
    # For SASL or TLS, add an authenticationRef to a TriggerAuthentication.
    - type: kafka
      metadata:
        bootstrapServersFromEnv: HISTREAM_KAFKA
        consumerGroup: histream-workers  # HISTREAM_NAMESPACE, then -workers
        lagThreshold: "500000"  # for each worker; offsets are committed once a second, so keep it above a second's messages
        excludePersistentLag: "true"  # the group keeps its offsets in a topic whose last histogram was deleted
