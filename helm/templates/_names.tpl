{{/* Short enough for the labels that a StatefulSet derives from it. */}}
{{- define "sluice.name" -}}
{{- $name := .Release.Name | replace "." "-" }}
{{- if not (and (contains "sluice" $name) (regexMatch "^[a-z]" $name)) }}
{{- $name = printf "sluice-%s" $name }}
{{- end }}
{{- if gt (len $name) 44 }}
{{- $name = printf "%s-%s" (trunc 35 $name) (sha256sum $name | trunc 8) }}
{{- end }}
{{- $name }}
{{- end }}

{{/* The name of the headless Service, in full. */}}
{{- define "sluice.domain" -}}
{{ include "sluice.name" . }}-daemons.{{ .Release.Namespace }}.svc.{{ .Values.clusterDomain }}
{{- end }}

{{- define "sluice.addr" -}}
{{ include "sluice.name" . }}.{{ .Release.Namespace }}.svc.{{ .Values.clusterDomain }}:7700
{{- end }}

{{- define "sluice.secret" -}}
{{ .Values.auth.existingSecret | default (include "sluice.name" .) }}
{{- end }}

{{/* Matches every daemon of the release, and not the pod of helm test. */}}
{{- define "sluice.selector" -}}
app.kubernetes.io/name: sluice
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- define "sluice.labels" -}}
{{ include "sluice.selector" . }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
helm.sh/chart: {{ printf "%s-%s" .Chart.Name .Chart.Version | replace "+" "_" }}
{{- end }}

{{/* The test's pod is told apart by its name. */}}
{{- define "sluice.testSelector" -}}
app.kubernetes.io/name: sluice-test
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}
