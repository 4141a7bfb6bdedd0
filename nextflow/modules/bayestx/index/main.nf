include { option; options; quote; writeVersions } from '../shared'

process BAYESTX_INDEX {
    tag "${meta.id}"
    label 'process_medium'
    conda "${moduleDir}/../environment.yml"
    container 'bayestx:0.2.0'

    input:
    tuple val(meta), path(transcripts, stageAs: 'input/*')
    path decoys, stageAs: 'decoys/*'

    output:
    tuple val(meta), path("${prefix}.index"), emit: index
    path 'versions.yml', emit: versions

    script:
    def args = "${options(task.ext.options)} ${task.ext.args ?: ''}"
    prefix = task.ext.prefix ?: meta.id
    """
    bayestx quantify --transcripts ${quote(transcripts)} --index ${quote(prefix)}.index \\
        ${option('--decoys', decoys)} --threads ${task.cpus} ${args}
    ${writeVersions(task.process)}
    """

    stub:
    prefix = task.ext.prefix ?: meta.id
    """
    touch ${quote(prefix)}.index
    ${writeVersions(task.process)}
    """
}
