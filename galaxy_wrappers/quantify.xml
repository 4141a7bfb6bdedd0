<tool id="bayestx_quantify" name="bayestx quantify" version="@TOOL_VERSION@+galaxy@VERSION_SUFFIX@" profile="@PROFILE@" license="MIT">
    <description>estimates transcript abundances with their posterior</description>
    <macros>
        <import>macros.xml</import>
    </macros>
    <expand macro="requirements"/>
    <command detect_errors="exit_code"><![CDATA[
bayestx quantify
    --transcripts '$transcripts'
#if $reads.layout == "pair"
    -1 '$reads.pair.forward' -2 '$reads.pair.reverse'
#elif $reads.layout == "single"
    -U '$reads.single'
    --fragment-length $reads.mean $reads.sd
#else
    --bam '$reads.bam' --read-type '$reads.read_type'
    #if $reads.layout == "genome_bam"
        --genome '$reads.genome'
    #end if
#end if
#if $decoys
    --decoys '$decoys'
#end if
    --strandedness '$strandedness'
    --method '$model.method'
    --draws $model.draws
    $model.no_bias
    --seed $model.seed
    @THREADS@
    -o out &&
tar -C out -cf '$archive' .
    ]]></command>
    <inputs>
        <param argument="--transcripts" type="data" format="fasta,fasta.gz" label="Transcript sequences"/>
        <conditional name="reads">
            <param name="layout" type="select" label="One sample's reads" help="Choose a collection below to run once for each sample">
                <option value="pair">Paired-end</option>
                <option value="single">Single-end or interleaved</option>
                <option value="genome_bam">Alignments to the genome</option>
                <option value="transcript_bam">Alignments to these transcripts</option>
            </param>
            <when value="pair">
                <param name="pair" type="data_collection" collection_type="paired" format="@READ_FORMATS@" label="Pair"/>
            </when>
            <when value="single">
                <param name="single" type="data" format="@READ_FORMATS@" label="Reads"/>
                <param name="mean" type="float" min="1" value="250" label="Mean fragment length"/>
                <param name="sd" type="float" min="1" value="60" label="Its standard deviation"/>
            </when>
            <when value="genome_bam">
                <param argument="--bam" type="data" format="bam,cram" label="Alignments"/>
                <param argument="--genome" type="data" format="fasta,fasta.gz" label="Genome"/>
                <expand macro="read_type"/>
            </when>
            <when value="transcript_bam">
                <param argument="--bam" type="data" format="unsorted.bam,sam" label="Alignments"/>
                <expand macro="read_type"/>
            </when>
        </conditional>
        <param argument="--decoys" type="data" optional="true" format="fasta,fasta.gz" label="Decoy genome" help="Reads that fit it better than any transcript are dropped"/>
        <expand macro="strandedness"/>
        <section name="model" title="Model">
            <param argument="--method" type="select" label="Estimate">
                <option value="vb" selected="true">Variational Bayes</option>
                <option value="gibbs">Mean of Gibbs chains</option>
            </param>
            <param argument="--draws" type="integer" min="0" value="100" label="Posterior draws" help="bayestx diffexpr takes its uncertainty from these"/>
            <param argument="--no-bias" type="boolean" truevalue="--no-bias" falsevalue="" label="Take coverage as uniform" help="Faster, and less accurate"/>
            <expand macro="seed"/>
        </section>
    </inputs>
    <outputs>
        <data name="quant" format="tabular" from_work_dir="out/quant.sf" label="${tool.name} on ${on_string}: abundances"/>
        <data name="posterior" format="tabular" from_work_dir="out/posterior.tsv" label="${tool.name} on ${on_string}: posterior">
            <filter>model["draws"] > 0</filter>
        </data>
        <data name="archive" format="tar" label="${tool.name} on ${on_string}: archive"/>
        <expand macro="summary" file="out/summary.json"/>
    </outputs>
    <tests>
        <test expect_num_outputs="4">
            <param name="transcripts" value="transcripts.fa" ftype="fasta"/>
            <conditional name="reads">
                <param name="layout" value="pair"/>
                <param name="pair">
                    <expand macro="test_pair" sample="A1"/>
                </param>
            </conditional>
            <expand macro="test_output_has" name="quant" text="\nG\d+\.\d+\t.*\t[1-9]\d\d"/>
            <expand macro="test_output_has" name="posterior" text="lower95"/>
        </test>
        <test expect_num_outputs="3">
            <param name="transcripts" value="transcripts.fa" ftype="fasta"/>
            <conditional name="reads">
                <param name="layout" value="single"/>
                <param name="single" value="A1_1.fq.gz" ftype="fastqsanger.gz"/>
            </conditional>
            <section name="model">
                <param name="draws" value="0"/>
                <param name="no_bias" value="true"/>
            </section>
            <expand macro="test_output_has" name="quant" text="\nG\d+\.\d+\t.*\t[1-9]\d\d"/>
        </test>
    </tests>
    <help><![CDATA[
**What it does**

Estimates each transcript's abundance in one sample, with draws from the posterior.

The abundances have the columns of Salmon's ``quant.sf``. The archive holds the whole folder in
Salmon's layout, draws included: give the samples' archives to *bayestx diffexpr*, or download and
unpack them for tximport or edgeR.

@SUITE_HELP@
    ]]></help>
    <expand macro="citations"/>
</tool>
