{{- if not .Values.auth.existingSecret }}
{{- $name := include "sluice.name" . }}
{{- $old := (lookup "v1" "Secret" .Release.Namespace $name).data | default dict -}}
apiVersion: v1
kind: Secret
metadata:
  name: {{ $name }}
  namespace: {{ quote .Release.Namespace }}
  labels: {{- include "sluice.labels" . | nindent 4 }}
  annotations:
    {{- /* Like the volume claims, it outlives the release. */}}
    helm.sh/resource-policy: keep
type: Opaque
data:
  {{- range list "secret" "token" "read-token" }}
  {{ . }}: {{ get $old . | default (randAlphaNum 48 | b64enc) | quote }}
  {{- end }}
{{- end }}
