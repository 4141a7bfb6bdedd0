include { option; options; quote; writeSheet; writeVersions } from '../shared'

process BAYESTX_REPORT {
    tag "${meta.id}"
    label 'process_single'
    conda "${moduleDir}/../environment.yml"
    container 'bayestx:0.2.0'

    input:
    tuple val(meta), val(rows), path(quant, stageAs: 'run/quant/*')
    path assembly, stageAs: 'assembly'
    path summaries, stageAs: 'run/assembly/*'
    path diffexpr, stageAs: 'run/diffexpr'
    path annotation, stageAs: 'run/annotation'
    path events, stageAs: 'run/events'
    path transcripts, stageAs: 'transcripts/*'

    output:
    tuple val(meta), path("${prefix}/*"), emit: report
    path 'versions.yml', emit: versions

    script:
    def args = "${options(task.ext.options)} ${task.ext.args ?: ''}"
    prefix = task.ext.prefix ?: meta.id
    """
    ${writeSheet(rows, [])}
    ${assembly ? 'mkdir -p run/assembly && ln -s "$PWD"/assembly/* run/assembly/' : ''}
    bayestx report run --samples samples.csv -o ${quote(prefix)} ${option('--transcripts', transcripts)} ${args}
    ${writeVersions(task.process)}
    """

    stub:
    prefix = task.ext.prefix ?: meta.id
    """
    mkdir -p ${quote(prefix)}/multiqc
    touch ${quote(prefix)}/report.html
    ${writeVersions(task.process)}
    """
}
