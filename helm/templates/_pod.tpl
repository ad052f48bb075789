{{/* What every pod has. It meets the restricted Pod Security Standard. */}}
{{- define "sluice.podBasics" -}}
automountServiceAccountToken: false
{{- /* A Service's links are variables, and those that begin with SLUICE_ would be read as flags. */}}
enableServiceLinks: false
{{- with .Values.image.pullSecrets }}
imagePullSecrets:
  {{- range . }}
  - name: {{ quote . }}
  {{- end }}
{{- end }}
securityContext:
  runAsNonRoot: true
  {{- with .Values.runAsUser }}
  runAsUser: {{ int64 . }}
  runAsGroup: {{ int64 . }}
  fsGroup: {{ int64 . }}
  {{- end }}
  fsGroupChangePolicy: OnRootMismatch
  seccompProfile: {type: RuntimeDefault}
{{- end }}

{{- define "sluice.containerBasics" -}}
image: {{ printf "%s:%s" .Values.image.repository (.Values.image.tag | default .Chart.AppVersion) | quote }}
imagePullPolicy: {{ .Values.image.pullPolicy }}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: {drop: [ALL]}
{{- end }}

{{/* The flags of a reneg daemon. */}}
{{- define "sluice.renegArgs" -}}
{{- $reneg := .Values.reneg -}}
- --rebuild-after={{ .Values.replication.rebuildAfter }}
{{- with .Values.replication.replicas }}
- --replicas={{ . }}
{{- end }}
{{- if $reneg.etcd.endpoints }}
- {{ printf "--etcd=%s" (join "," $reneg.etcd.endpoints) | quote }}
{{- else if gt (int $reneg.replicaCount) 1 }}
{{- $peers := list }}
{{- range until (int $reneg.replicaCount) }}
{{- $peers = append $peers (printf "%s-reneg-%d.%s:7700" (include "sluice.name" $) . (include "sluice.domain" $)) }}
{{- end }}
- --peers={{ join "," $peers }}
{{- end }}
{{- if $reneg.etcd.existingSecret }}
- --etcd-ca=/etc/sluice/etcd/ca.crt
- --etcd-cert=/etc/sluice/etcd/tls.crt
- --etcd-key=/etc/sluice/etcd/tls.key
{{- end }}
{{- end }}

{{/* The pod of a daemon. Takes the chart's context with role and stateful added. */}}
{{- define "sluice.pod" -}}
{{- $own := get .Values .role }}
{{- $secrets := dict "auth" (include "sluice.secret" .) }}
{{- with .Values.tls.existingSecret }}{{ $_ := set $secrets "tls" . }}{{ end }}
{{- with and (eq .role "reneg") $own.etcd.existingSecret }}{{ $_ := set $secrets "etcd" . }}{{ end -}}
metadata:
  labels:
    {{- include "sluice.selector" . | nindent 4 }}
    app.kubernetes.io/component: {{ .role }}
    {{- with .Values.podLabels }}{{ toYaml . | nindent 4 }}{{ end }}
  {{- with .Values.podAnnotations }}
  annotations: {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  {{- include "sluice.podBasics" . | nindent 2 }}
  {{- /* Epochs whose writers have finished commit first. */}}
  terminationGracePeriodSeconds: 120
  {{- with .Values.priorityClassName }}
  priorityClassName: {{ quote . }}
  {{- end }}
  {{- with $own.nodeSelector }}
  nodeSelector: {{- toYaml . | nindent 4 }}
  {{- end }}
  {{- with $own.tolerations }}
  tolerations: {{- toYaml . | nindent 4 }}
  {{- end }}
  {{- $peers := dict "matchLabels" (set (include "sluice.selector" . | fromYaml) "app.kubernetes.io/component" .role) }}
  {{- $node := dict "labelSelector" $peers "topologyKey" "kubernetes.io/hostname" }}
  affinity:
    podAntiAffinity:
      {{- if eq $own.antiAffinity "hard" }}
      requiredDuringSchedulingIgnoredDuringExecution: {{- list $node | toYaml | nindent 8 }}
      {{- end }}
      preferredDuringSchedulingIgnoredDuringExecution:
        {{- if eq $own.antiAffinity "soft" }}
        - weight: 100
          podAffinityTerm: {{- toYaml $node | nindent 12 }}
        {{- end }}
        - weight: 50
          podAffinityTerm:
            labelSelector: {{- toYaml $peers | nindent 14 }}
            topologyKey: topology.kubernetes.io/zone
  containers:
    - name: {{ .role }}
      {{- include "sluice.containerBasics" . | nindent 6 }}
      args:
        - serve
        - {{ .role }}
        - --listen=:7700
        - --http=:7780
        {{- /* The last dot skips the DNS search list, which could outlast the lookup's deadline. */}}
        - --join={{ include "sluice.domain" . }}.:7700
        - --cluster={{ .Release.Namespace }}/{{ .Release.Name }}
        - --token-file=/etc/sluice/auth/token
        - --read-token-file=/etc/sluice/auth/read-token
        - --log-level={{ .Values.log.level }}
        - --log-format={{ .Values.log.format }}
        {{- if .Values.tls.existingSecret }}
        - --tls-cert=/etc/sluice/tls/tls.crt
        - --tls-key=/etc/sluice/tls/tls.key
        {{- end }}
        {{- if .stateful }}
        - --data=/data
        {{- end }}
        {{- if eq .role "store" }}
        - --memory={{ $own.memory }}
        {{- else if eq .role "reneg" }}
        {{- include "sluice.renegArgs" . | nindent 8 }}
        {{- end }}
        {{- range $own.extraArgs }}
        - {{ quote . }}
        {{- end }}
      env:
        {{- /* As variables, these two also serve `kubectl exec POD -- sluice ...`. */}}
        - {name: SLUICE_SECRET_FILE, value: /etc/sluice/auth/secret}
        - {name: SLUICE_ADDR, value: "127.0.0.1:7700"}
        {{- with and (eq .role "store") $own.zoneLabel }}
        - name: SLUICE_ZONE
          valueFrom:
            fieldRef:
              fieldPath: metadata.labels['{{ . }}']
        {{- end }}
      ports:
        - {name: grpc, containerPort: 7700}
        - {name: gossip, containerPort: 7750}
        - {name: gossip-udp, containerPort: 7750, protocol: UDP}
        {{- if eq .role "reneg" }}
        - {name: etcd, containerPort: 7775}
        {{- end }}
        - {name: http, containerPort: 7780}
      startupProbe:
        httpGet: {path: /live, port: http}
        periodSeconds: 2
        failureThreshold: 300
      livenessProbe:
        httpGet: {path: /live, port: http}
        timeoutSeconds: 10
        failureThreshold: 6
      readinessProbe:
        {{- /* /ready fails when no ingest can start, which must not take queries out of the Service. */}}
        httpGet: {path: {{ ternary "/ready" "/live" .stateful }}, port: http}
        {{- if eq .role "store" }}
        {{- /* Time for its tables to catch up. Unlike minReadySeconds, this also holds back evictions. */}}
        initialDelaySeconds: 30
        {{- end }}
        periodSeconds: 5
        timeoutSeconds: 5
        {{- /* /ready is the cluster's readiness, so this must outlast an election. */}}
        failureThreshold: 4
      {{- with $own.resources }}
      resources: {{- toYaml . | nindent 8 }}
      {{- end }}
      volumeMounts:
        {{- if .stateful }}
        - {name: data, mountPath: /data}
        {{- end }}
        - {name: tmp, mountPath: /tmp}
        {{- range $name, $_ := $secrets }}
        - {name: {{ $name }}, mountPath: /etc/sluice/{{ $name }}, readOnly: true}
        {{- end }}
  volumes:
    - {name: tmp, emptyDir: {}}
    {{- range $name, $secret := $secrets }}
    - name: {{ $name }}
      secret: {secretName: {{ quote $secret }}, defaultMode: 288} {{- /* 0440 */}}
    {{- end }}
{{- end }}
