{{- if gt (int .Values.replication.replicas) (int .Values.store.replicaCount) }}
{{- fail "replication.replicas is more than store.replicaCount: each copy needs a store of its own" }}
{{- end }}
{{- if not .Values.reneg.etcd.endpoints }}
{{- $name := printf "%s-reneg" (include "sluice.name" .) }}
{{- $have := lookup "apps/v1" "StatefulSet" .Release.Namespace $name | dig "spec" "replicas" 0 | int }}
{{- $want := int .Values.reneg.replicaCount }}
{{- if and $have (ne $have $want) }}
{{- fail (printf "reneg.replicaCount is %d, but %s has %d: a change would destroy the embedded etcd's quorum; keep the number, or follow \"Recovering the catalog\" in docs/operations.md" $want $name $have) }}
{{- end }}
{{- end }}
{{- range $role := list "reneg" "store" "shuffle" "query" }}
{{- $own := get $.Values $role }}
{{- $stateful := hasKey $own "storage" }}
---
apiVersion: apps/v1
kind: {{ ternary "StatefulSet" "Deployment" $stateful }}
metadata:
  name: {{ include "sluice.name" $ }}-{{ $role }}
  namespace: {{ quote $.Release.Namespace }}
  labels:
    {{- include "sluice.labels" $ | nindent 4 }}
    app.kubernetes.io/component: {{ $role }}
spec:
  replicas: {{ $own.replicaCount }}
  selector:
    matchLabels:
      {{- include "sluice.selector" $ | nindent 6 }}
      app.kubernetes.io/component: {{ $role }}
  {{- if $stateful }}
  serviceName: {{ include "sluice.name" $ }}-daemons
  {{- /* No pod is ready before the cluster is, so none can wait for another. */}}
  podManagementPolicy: Parallel
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        {{- with $own.storage.class }}
        storageClassName: {{ quote . }}
        {{- end }}
        resources:
          requests:
            storage: {{ $own.storage.size }}
  {{- else }}
  {{- /* With hard anti-affinity there may be no node for a pod beyond these. */}}
  strategy:
    rollingUpdate: {maxSurge: 1, maxUnavailable: {{ ternary 1 0 (eq $own.antiAffinity "hard") }}}
  {{- end }}
  template:
    {{- include "sluice.pod" (dict "Values" $.Values "Release" $.Release "Chart" $.Chart "role" $role "stateful" $stateful) | nindent 4 }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: {{ include "sluice.name" $ }}-{{ $role }}
  namespace: {{ quote $.Release.Namespace }}
  labels: {{- include "sluice.labels" $ | nindent 4 }}
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      {{- include "sluice.selector" $ | nindent 6 }}
      app.kubernetes.io/component: {{ $role }}
{{- end }}
