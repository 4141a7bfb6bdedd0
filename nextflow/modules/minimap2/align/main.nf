include { quote; unpack; writeVersions } from '../../bayestx/shared'

process MINIMAP2_ALIGN {
    tag "${meta.id}"
    label 'process_high'
    conda "${moduleDir}/../environment.yml"
    container 'quay.io/biocontainers/mulled-v2-66534bcbb7031a148b13e2ad42583020b9cd25c4:3161f532a5ea6f1dec9be5667c9efc2afdac6104-0'

    input:
    tuple val(meta), path(reads, stageAs: 'input?/*'), val(preset)
    path reference, stageAs: 'reference/*'

    output:
    tuple val(meta), path("${prefix}.bam"), path("${prefix}.bam.csi"), emit: alignments
    path 'versions.yml', emit: versions

    script:
    prefix = task.ext.prefix ?: meta.id
    // With an index in several parts, as -I would make of a large genome, the SAM has no header.
    """
    ${unpack(reads)} |
        minimap2 -a ${preset} -I 1000G -t ${task.cpus} ${task.ext.args ?: ''} ${quote(reference)} - |
        samtools sort -@ ${task.cpus - 1} --write-index -o ${quote(prefix)}.bam
    ${writeVersions(task.process, ['minimap2', 'samtools'])}
    """

    stub:
    prefix = task.ext.prefix ?: meta.id
    """
    touch ${quote(prefix)}.{bam,bam.csi} versions.yml
    """
}
