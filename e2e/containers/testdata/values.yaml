# Sets every value of the chart, and must render in every later release. Add to it, and change nothing.
image: {repository: registry.example/sluice, tag: "1.0", pullPolicy: Always, pullSecrets: [pull]}
auth: {existingSecret: keys}
tls: {existingSecret: certificate}
replication: {replicas: 3, rebuildAfter: 1h}
log: {level: debug, format: text}
reneg:
  replicaCount: 2
  etcd: {endpoints: ["https://a:2379", "https://b:2379"], existingSecret: etcd}
  storage: {size: 16Gi, class: durable}
  resources: {requests: {cpu: "2", memory: 3Gi}, limits: {memory: 3Gi}}
  antiAffinity: hard
  nodeSelector: {pool: reneg}
  tolerations: [{key: reneg, operator: Exists}]
  extraArgs: [--max-streams, "1000"]
store:
  replicaCount: 12
  memory: 4GiB
  zoneLabel: ""
  storage: {size: 2Ti, class: fast}
  resources: {requests: {cpu: "2", memory: 9Gi}, limits: {memory: 9Gi}}
  antiAffinity: hard
  nodeSelector: {pool: store}
  tolerations: [{key: store, operator: Exists}]
  extraArgs: [--max-streams, "1000"]
shuffle:
  replicaCount: 5
  resources: {requests: {cpu: "2", memory: 3Gi}, limits: {memory: 3Gi}}
  antiAffinity: hard
  nodeSelector: {pool: shuffle}
  tolerations: [{key: shuffle, operator: Exists}]
  extraArgs: [--max-streams, "1000"]
query:
  replicaCount: 4
  resources: {requests: {cpu: "2", memory: 3Gi}, limits: {memory: 3Gi}}
  antiAffinity: hard
  nodeSelector: {pool: query}
  tolerations: [{key: query, operator: Exists}]
  extraArgs: [--max-streams, "1000"]
service: {type: LoadBalancer, annotations: {internal: "true"}}
networkPolicy: {enabled: true, clients: [{ipBlock: {cidr: 192.0.2.0/24}}], monitors: []}
serviceMonitor: {enabled: true, interval: 1m, labels: {release: prometheus}}
podAnnotations: {a: b}
podLabels: {team: beams}
priorityClassName: high
runAsUser: 1000680000
clusterDomain: lab.example
global: {parent: chart}
