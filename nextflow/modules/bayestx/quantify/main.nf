include { option; options; quote; writeSheet; writeVersions } from '../shared'

process BAYESTX_QUANTIFY {
    tag "${meta.id}"
    label 'process_medium'
    conda "${moduleDir}/../environment.yml"
    container 'bayestx:0.2.0'

    input:
    tuple val(meta), val(rows), path(files, stageAs: 'input?/*')
    path transcripts, stageAs: 'transcripts/*'
    path index, stageAs: 'index/*'
    path tx2gene, stageAs: 'tx2gene/*'
    path genome, stageAs: 'genome/*'

    output:
    tuple val(meta), path("${prefix}/*"), emit: quant
    path 'versions.yml', emit: versions

    script:
    def args = "${options(task.ext.options)} ${task.ext.args ?: ''}"
    prefix = task.ext.prefix ?: 'quant'
    """
    ${writeSheet(rows, files)}
    bayestx quantify --samples samples.csv --transcripts ${quote(transcripts)} -o ${quote(prefix)} \\
        ${option('--index', index)} ${option('--tx2gene', tx2gene)} ${option('--genome', genome)} \\
        --threads ${task.cpus} ${args}
    ${writeVersions(task.process)}
    """

    stub:
    prefix = task.ext.prefix ?: 'quant'
    """
    mkdir -p ${quote(prefix)}/${quote(meta.id)}
    ${writeVersions(task.process)}
    """
}
