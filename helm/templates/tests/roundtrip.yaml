{{- $name := printf "%s-test" (include "sluice.name" .) }}
{{- /* The clients' certificate may be from an authority that this pod does not know. */}}
{{- $key := ternary "token" "secret" (empty .Values.tls.existingSecret) -}}
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ $name }}
  namespace: {{ quote .Release.Namespace }}
  labels: {{- include "sluice.testSelector" . | nindent 4 }}
  annotations:
    helm.sh/hook: test
    helm.sh/hook-weight: "-1"
data:
  rows.csv: |
    id,energy
    {{- range until 100 }}
    {{ . }},{{ mod (mul . 37) 100 }}.5
    {{- end }}
---
apiVersion: v1
kind: Pod
metadata:
  name: {{ $name }}
  namespace: {{ quote .Release.Namespace }}
  labels: {{- include "sluice.testSelector" . | nindent 4 }}
  annotations:
    helm.sh/hook: test
spec:
  {{- include "sluice.podBasics" . | nindent 2 }}
  restartPolicy: Never
  {{- /* The image has no shell, so each command is a container. */}}
  initContainers:
  {{- range list "status --wait=3m" "ingest helm-test /etc/sluice/rows/rows.csv --key=energy --id=id --replace" "verify helm-test" "query helm-test --min=10 --max=20 --count" "rm helm-test" }}
  {{- $args := splitList " " . }}
  {{- if eq (first $args) "rm" }}
  containers:
  {{- end }}
    - name: {{ first $args }}
      {{- include "sluice.containerBasics" $ | nindent 6 }}
      args: {{ toJson $args }}
      env:
        - {name: SLUICE_ADDR, value: {{ include "sluice.addr" $ | quote }}}
        - {name: SLUICE_{{ upper $key }}_FILE, value: /etc/sluice/auth/{{ $key }}}
      resources:
        requests: {cpu: 50m, memory: 64Mi}
        limits: {memory: 256Mi}
      volumeMounts:
        - {name: auth, mountPath: /etc/sluice/auth, readOnly: true}
        - {name: rows, mountPath: /etc/sluice/rows, readOnly: true}
  {{- end }}
  volumes:
    - name: auth
      secret:
        secretName: {{ include "sluice.secret" . | quote }}
        defaultMode: 288 {{- /* 0440 */}}
        items: [{key: {{ $key }}, path: {{ $key }}}]
    - name: rows
      configMap: {name: {{ $name }}}
