process MULTIQC {
    label 'process_single'
    conda "${moduleDir}/environment.yml"
    container 'quay.io/biocontainers/multiqc:1.27.1--pyhdfd78af_0'

    input:
    path summaries, stageAs: 'input?/*'

    output:
    path 'multiqc_report.html', optional: true, emit: report
    path 'multiqc_data', optional: true, emit: data
    path 'missing', optional: true, emit: missing

    script:
    // Where MultiQC is not installed, the caller warns and the other results stand.
    """
    command -v multiqc || { touch missing; exit 0; }
    multiqc --no-version-check ${task.ext.args ?: ''} input*
    test -s multiqc_report.html
    """

    stub:
    """
    touch multiqc_report.html
    """
}
