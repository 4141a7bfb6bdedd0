include { options; quote; writeSheet; writeVersions } from '../shared'

process BAYESTX_REPORT {
    tag "${meta.id}"
    label 'process_single'
    conda "${moduleDir}/../environment.yml"
    container 'bayestx:0.1.0'

    input:
    tuple val(meta), val(rows), path(quant, stageAs: 'run/quant/*')
    path assembly, stageAs: 'run/assembly/*'
    path diffexpr, stageAs: 'run/diffexpr'

    output:
    tuple val(meta), path("${prefix}/*"), emit: report
    path 'versions.yml', emit: versions

    when:
    task.ext.when == null || task.ext.when

    script:
    def args = "${options(task.ext.options)} ${task.ext.args ?: ''}"
    prefix = task.ext.prefix ?: meta.id
    """
    ${writeSheet(rows, [])}
    bayestx report run --samples samples.csv -o ${quote(prefix)} ${args}
    ${writeVersions(task.process)}
    """

    stub:
    prefix = task.ext.prefix ?: meta.id
    """
    mkdir ${quote(prefix)}
    touch ${quote(prefix)}/report.html
    ${writeVersions(task.process)}
    """
}
