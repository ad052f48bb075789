# No image is published: build the Dockerfile, and push it where the nodes can pull it.
image:
  repository: sluice
  # Defaults to the chart's appVersion.
  tag: ""
  pullPolicy: IfNotPresent
  pullSecrets: []

auth:
  # A Secret with the keys secret, token and read-token. If none is named, the chart makes one and
  # keeps it through upgrades. Name one wherever the chart is rendered without access to the
  # cluster, as by `helm template` or Argo CD: each rendering would make new keys.
  existingSecret: ""

tls:
  # A kubernetes.io/tls Secret that is good for the Service's name, and for localhost if you use
  # `kubectl port-forward`. Clients must then use TLS. A renewed one needs a rolling restart.
  existingSecret: ""

replication:
  # Copies of each epoch and table; 0 means two where there are two stores.
  replicas: 0
  # How long a store may be away before its copies are rebuilt. Longer than a pod takes to move.
  rebuildAfter: 5m

log:
  level: info
  format: json

# Every role takes replicaCount, resources, antiAffinity, nodeSelector, tolerations and extraArgs.
# antiAffinity keeps a role's pods on different nodes: hard always, soft where there is room.
# storage.size and storage.class are fixed at installation; docs/operations.md says how to enlarge a claim.

reneg:
  # 1 or 3, and fixed at installation, unless etcd has endpoints.
  replicaCount: 3
  # Your own etcd, in place of the embedded one.
  etcd:
    endpoints: []
    # A Secret with ca.crt, tls.crt and tls.key.
    existingSecret: ""
  storage:
    size: 8Gi
    # Empty means the cluster's default.
    class: ""
  resources:
    requests: {cpu: 250m, memory: 256Mi}
    limits: {memory: 2Gi}
  antiAffinity: soft
  nodeSelector: {}
  tolerations: []
  extraArgs: []

store:
  # Drain a store before you lower this.
  replicaCount: 3
  # For rows being written. Keep the memory request and limit at twice this, and 1Gi more for queries.
  memory: 512MiB
  # The pod's label that names its zone. Without that label all stores are in one.
  zoneLabel: topology.kubernetes.io/zone
  storage:
    size: 100Gi
    class: ""
  resources:
    requests: {cpu: "1", memory: 2Gi}
    limits: {memory: 2Gi}
  # With soft and no zones, both copies can be on one node. In production choose hard, or see
  # that the pods have zoneLabel and span zones.
  antiAffinity: soft
  nodeSelector: {}
  tolerations: []
  extraArgs: []

shuffle:
  replicaCount: 2
  resources:
    requests: {cpu: 500m, memory: 256Mi}
    limits: {memory: 2Gi}
  antiAffinity: soft
  nodeSelector: {}
  tolerations: []
  extraArgs: []

query:
  replicaCount: 2
  resources:
    requests: {cpu: 250m, memory: 256Mi}
    limits: {memory: 2Gi}
  antiAffinity: soft
  nodeSelector: {}
  tolerations: []
  extraArgs: []

# For clients. It leads to the query daemons, which pass on what they do not serve.
service:
  type: ClusterIP
  annotations: {}

networkPolicy:
  enabled: true
  # Who may reach the gRPC port, as NetworkPolicy peers. The default is every pod of the namespace.
  clients:
    - podSelector: {}
  # Who may reach the HTTP port. The default is every pod of the cluster.
  monitors:
    - namespaceSelector: {}

# Needs the Prometheus Operator.
serviceMonitor:
  enabled: false
  interval: 30s
  labels: {}

podAnnotations: {}
podLabels: {}
priorityClassName: ""
# The user, group and owner of volumes. Set it to null where the platform assigns one, as OpenShift does.
runAsUser: 65532
# Fixed at installation: the members of the embedded etcd know each other by names in it.
clusterDomain: cluster.local
