include { option; options; quote; writeSheet; writeVersions } from '../shared'

process BAYESTX_EVENTS {
    tag "${meta.id}"
    label 'process_medium'
    conda "${moduleDir}/../environment.yml"
    container 'bayestx:0.2.0'

    input:
    tuple val(meta), val(rows), path(quant, stageAs: 'quant/*')
    path gtf, stageAs: 'gtf/*'
    path transcripts, stageAs: 'transcripts/*'
    path tx2gene, stageAs: 'tx2gene/*'

    output:
    tuple val(meta), path(prefix), emit: results
    path 'versions.yml', emit: versions

    script:
    def args = "${options(task.ext.options)} ${task.ext.args ?: ''}"
    prefix = task.ext.prefix ?: meta.id
    """
    ${writeSheet(rows, [])}
    bayestx events --samples samples.csv --quant quant -o ${quote(prefix)} \\
        ${gtf ? option('--gtf', gtf) : option('--transcripts', transcripts)} \\
        ${option('--tx2gene', tx2gene)} --threads ${task.cpus} ${args}
    ${writeVersions(task.process)}
    """

    stub:
    prefix = task.ext.prefix ?: meta.id
    """
    mkdir ${quote(prefix)}
    ${writeVersions(task.process)}
    """
}
