<tool id="bayestx_annotate" name="bayestx annotate" version="@TOOL_VERSION@+galaxy@VERSION_SUFFIX@" profile="@PROFILE@" license="MIT">
    <description>finds transcripts' proteins and known relatives</description>
    <macros>
        <import>macros.xml</import>
    </macros>
    <expand macro="requirements"/>
    <command detect_errors="exit_code"><![CDATA[
bayestx annotate
#if $transcripts
    --transcripts '$transcripts'
#end if
#if $gtf
    --gtf '$gtf'
#end if
#if $genome
    --genome '$genome'
#end if
#if $reference
    --reference '$reference'
#end if
    --genetic-code $genetic_code
    $both_strands
    $keep_known
    @THREADS@
    -o out &&
tar -C out -cf '$archive' .
    ]]></command>
    <inputs>
        <param argument="--transcripts" type="data" optional="true" format="fasta,fasta.gz" label="Transcript sequences"/>
        <param argument="--gtf" type="data" optional="true" format="gtf,gff3" label="Their exons"/>
        <param argument="--genome" type="data" optional="true" format="fasta,fasta.gz" label="Genome" help="Gives the exons their sequences"/>
        <param argument="--reference" type="data" optional="true" format="gtf,gff3,fasta,fasta.gz" label="Known transcripts" help="GTF or GFF3 needs the exons above"/>
        <param argument="--keep-known" type="boolean" truevalue="--keep-known" falsevalue="" label="Add the known transcripts that are missing" help="Needs the genome"/>
        <param argument="--genetic-code" type="integer" min="1" value="1" label="NCBI's number for the genetic code"/>
        <param argument="--both-strands" type="boolean" truevalue="--both-strands" falsevalue="" label="Always search both strands of the sequences"/>
    </inputs>
    <outputs>
        <data name="table" format="tabular" from_work_dir="out/transcripts.tsv" label="${tool.name} on ${on_string}: transcript table"/>
        <data name="proteins" format="fasta" from_work_dir="out/proteins.fa" label="${tool.name} on ${on_string}: proteins"/>
        <data name="models" format="gtf" from_work_dir="out/transcripts.gtf" label="${tool.name} on ${on_string}: GTF with CDS"/>
        <data name="sequences" format="fasta" from_work_dir="out/transcripts.fa" label="${tool.name} on ${on_string}: transcript sequences">
            <filter>genome and (keep_known or not transcripts)</filter>
        </data>
        <data name="tx2gene" format="tabular" from_work_dir="out/tx2gene.tsv" label="${tool.name} on ${on_string}: transcripts to genes"/>
        <data name="archive" format="tar" label="${tool.name} on ${on_string}: archive"/>
        <expand macro="summary" file="out/summary.json"/>
    </outputs>
    <tests>
        <test expect_num_outputs="7">
            <param name="gtf" value="assembly.gtf" ftype="gtf"/>
            <param name="genome" value="genome.fa" ftype="fasta"/>
            <param name="reference" value="annotation.gtf" ftype="gtf"/>
            <param name="keep_known" value="true"/>
            <expand macro="test_output_has" name="table" text="\t=\tG\d"/>
            <expand macro="test_output_has" name="models" text="\tCDS\t"/>
        </test>
        <test expect_num_outputs="6">
            <param name="transcripts" value="transcripts.fa" ftype="fasta"/>
            <expand macro="test_output_has" name="proteins" text="completeness=complete\nM[A-Z]{40}"/>
        </test>
    </tests>
    <help><![CDATA[
**What it does**

Finds each transcript's reading frame, its protein, and whether it invites nonsense-mediated decay.
With known transcripts, it also gives the gene's name, the nearest known transcript and
gffcompare's class code.

Given only exons and a genome, it makes the sequences and the table of genes that *bayestx quantify*
and *bayestx diffexpr* need.

@SUITE_HELP@
    ]]></help>
    <expand macro="citations"/>
</tool>
